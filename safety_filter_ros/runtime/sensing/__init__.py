"""Around the obstacle sources: each one's state, the care that they call for, and what blocked."""
