"""Experiments and baselines. Each `safety-filter bench NAME` is the module of that name."""
