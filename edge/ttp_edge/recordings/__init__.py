"""Recorded readings: as clean CSV, replayed through the core, or played to a broker."""
