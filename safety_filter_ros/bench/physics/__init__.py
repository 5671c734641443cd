"""`bench physics`: the filter and the baselines on bases that are not its model."""
