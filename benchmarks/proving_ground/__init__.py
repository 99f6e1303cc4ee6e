"""Blockages on roads simulated by Eclipse SUMO, which shares none of this project's assumptions."""
