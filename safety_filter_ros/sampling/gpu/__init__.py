"""A robot's search on an NVIDIA GPU. Only this folder needs the `gpu` extra."""
