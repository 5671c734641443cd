"""From parameters, files and launch arguments to a filter."""
