"""Chooses what replaces a command, within the limits that keep the driver in charge."""
