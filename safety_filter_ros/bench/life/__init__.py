"""Ordinary drives, in which the filter should hardly be noticed."""
