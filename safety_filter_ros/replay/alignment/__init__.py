"""Holds a recording's scans against its odometry: when they were taken, and if the two agree."""
