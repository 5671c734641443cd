"""The latency and cost of the real node."""
