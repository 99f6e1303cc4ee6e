"""`evaluate`: bundles beside simple methods, on days that none of them learned from."""
