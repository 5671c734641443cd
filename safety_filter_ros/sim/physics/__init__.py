"""Bases simulated by MuJoCo, which obey none of the filter's equations."""
