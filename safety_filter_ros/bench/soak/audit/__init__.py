"""Compares what the filter believes with the simulator's truth, on every tick of a drawn scene."""
