"""The ROS 2 nodes. No other part of the package imports ROS."""

import os

# A tick is too short to gain from thread pools, whose idle threads spin. Set before numpy loads.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
