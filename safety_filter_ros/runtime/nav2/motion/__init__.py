"""Reads the kind of base and its speeds from Nav2's file, which never says how it brakes."""
