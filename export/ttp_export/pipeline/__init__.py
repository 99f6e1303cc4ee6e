"""From detector history to a bundle, by a named recipe: for one site, or for many."""
