"""`python -m safety_filter_ros` is the `safety-filter` command."""

import sys

from safety_filter_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
