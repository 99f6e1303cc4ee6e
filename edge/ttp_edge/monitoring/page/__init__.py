"""The read-only page for the technician, with /metrics and /healthz."""
