"""Limits and choices that both the filter and its settings need, without loading torch."""

INTERVENTIONS = ("steer", "brake", "detour", "backup")
MAX_SAMPLES = 100_000
MAX_HORIZON = 500
