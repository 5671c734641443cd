"""Closes the loop: drivers, the filter as their guard, and one episode."""
