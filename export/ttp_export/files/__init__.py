"""Readings from files as they really come."""
