"""Compilation, text files, child processes, isolation and argument checks."""
