"""When a route's step closes, and what is then said about it."""
