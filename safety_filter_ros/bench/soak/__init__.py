"""Hostile commands, for a long time."""
