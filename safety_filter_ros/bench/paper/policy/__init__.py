"""The decision transformer that drives them, and its training."""
