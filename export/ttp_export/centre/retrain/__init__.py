"""`ttp-edge retrain`: train on the collected history, try each candidate as a shadow, and promote the better."""
