"""From detector history to a bundle: the parts that every recipe shares."""
