"""The filter on a user's own dynamics."""
