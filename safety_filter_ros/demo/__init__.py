"""The demo: a goal-seeker that ignores obstacles, behind the filter."""
