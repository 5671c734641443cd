"""Fits the figures of a base to a recording of its commands and odometry."""
