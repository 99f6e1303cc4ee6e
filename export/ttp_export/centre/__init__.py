"""The one process at the centre: the fleet, its pages, and the history that it collects."""
