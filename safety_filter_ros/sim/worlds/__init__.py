"""Worlds and their files."""
