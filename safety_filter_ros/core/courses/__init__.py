"""Sampled courses of a real base: their commands, rollouts, and the critics that rank them."""
