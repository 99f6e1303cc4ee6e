"""Is the road open? Vehicles are conserved: what goes in and does not come out is still there."""
