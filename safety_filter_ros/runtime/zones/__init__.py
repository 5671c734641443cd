"""Shapes around the robot: zones that slow it or hide things, and a footprint that changes."""
