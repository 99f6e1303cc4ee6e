"""`ttp-edge demo`: the whole product on a simulated road."""
