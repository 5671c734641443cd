"""Obstacles, and how sensor readings become them."""
