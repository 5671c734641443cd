"""One tick around the filter, shared by the node, replay and the benchmarks."""
