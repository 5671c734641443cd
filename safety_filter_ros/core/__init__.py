"""Algorithm 1, and the problem that it solves on each tick."""
