"""Where to steer: a way round, and the verified command nearest to it."""
