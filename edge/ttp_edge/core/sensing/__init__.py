"""Readings to intervals: aggregation, detector health and the window."""
