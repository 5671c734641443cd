"""Decides whether a plan is safe. Safety rests on this folder and on the models."""
