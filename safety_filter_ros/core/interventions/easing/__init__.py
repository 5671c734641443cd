"""Slowing early and smoothly, while a gentle stop is still there."""
