"""The bundle, and running its graphs."""
