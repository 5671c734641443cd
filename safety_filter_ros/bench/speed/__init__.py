"""The time of one tick."""
