"""Signed model updates through the broker."""
