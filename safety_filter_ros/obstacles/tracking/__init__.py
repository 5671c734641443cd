"""Finds what moves in successive scans."""
