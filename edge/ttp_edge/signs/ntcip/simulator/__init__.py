"""A simulated NTCIP 1203 sign, for benches and tests. No gateway loads it."""
