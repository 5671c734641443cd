"""Each kind of reading into obstacle points."""
