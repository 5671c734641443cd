"""Reads and checks parameters, files and launch arguments, and builds the filter from them."""
