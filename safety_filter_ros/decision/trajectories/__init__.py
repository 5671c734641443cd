"""Turns samples into trajectories, rolls them out and scores them, on the CPU or the GPU."""
