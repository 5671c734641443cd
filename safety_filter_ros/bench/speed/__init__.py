"""The time of one tick, and of a search on a GPU."""
