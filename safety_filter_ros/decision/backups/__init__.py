"""Finds a way to stop after a command, and runs the stored one when nothing else holds."""
