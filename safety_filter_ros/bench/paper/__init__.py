"""`safety-filter bench paper`: the paper's tables and figures, from our implementation."""

from safety_filter_ros.bench.paper.command import add_arguments, run

__all__ = ["add_arguments", "run"]
