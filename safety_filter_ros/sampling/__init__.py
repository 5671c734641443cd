"""Proposes backups: fast, in float32, and never trusted."""
