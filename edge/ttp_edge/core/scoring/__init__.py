"""Predictions beside what drivers then took."""
