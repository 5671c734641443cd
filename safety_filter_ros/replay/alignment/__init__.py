"""Compares a recording's scans with its odometry, for their timing and for scale errors."""
