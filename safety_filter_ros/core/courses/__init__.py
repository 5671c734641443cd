"""Sampled courses of a real base: their commands, their rollouts, and the critics that rank them."""
