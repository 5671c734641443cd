"""Robots: dynamics, limits, footprint, and how each comes to rest."""
