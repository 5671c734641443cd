from pathlib import Path

from setuptools import find_packages, setup

PACKAGE = "safety_filter_ros"

DEMO = ["matplotlib>=3.7", "pillow", "scipy"]
REPLAY = [*DEMO, "rosbags>=0.10"]
GYM = ["gymnasium>=1.0"]
GPU = ["numba-cuda[cu12]>=0.30.4"]
PHYSICS = [*DEMO, "daqp", "mujoco"]
BENCH = [*PHYSICS, "psutil", "pytorch_mppi", "safetensors"]
DEV = [*REPLAY, *GYM, *BENCH, "mypy", "pytest<9", "ruff", "shapely", "types-PyYAML"]


def shared(*patterns: str) -> list[tuple[str, list[str]]]:
    return [
        (str(Path("share", PACKAGE, path.parent)), [str(path)])
        for pattern in patterns
        for path in sorted(Path().glob(pattern))
    ]


setup(
    name=PACKAGE,
    version="0.1.0",
    description="A sampling-based safety filter for mobile bases, for ROS 2 and plain Python",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["*.safetensors"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        *shared("package.xml", "launch/*.launch.py", "config/**/*.*"),
    ],
    # rclpy is not listed: it comes from the robot's own ROS 2 install.
    install_requires=["numba>=0.60", "numpy>=1.26", "PyYAML", "torch>=2.2", "tqdm"],
    extras_require={
        "demo": DEMO,
        "replay": REPLAY,
        "gym": GYM,
        "gpu": GPU,
        "physics": PHYSICS,
        "bench": BENCH,
        "dev": sorted(set(DEV)),
        # colcon runs pytest only for a package that names it here.
        "test": ["pytest<9"],
    },
    entry_points={
        "console_scripts": [
            f"safety-filter = {PACKAGE}.cli:main",
            f"filter_node = {PACKAGE}.ros.filter_node:main",
            f"simulator_node = {PACKAGE}.ros.simulator_node:main",
            f"planner_node = {PACKAGE}.ros.planner_node:main",
        ]
    },
)
