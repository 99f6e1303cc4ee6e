"""From predictions to what drivers read."""
