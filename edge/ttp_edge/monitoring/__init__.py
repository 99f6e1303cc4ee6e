"""The status as one value, and the page and the metrics that render it."""
