import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public worlds, maps, bags and tracks (docs/development.md)."""
    folder = os.environ.get("SAFETY_FILTER_DATA")
    if not folder:
        pytest.skip("SAFETY_FILTER_DATA is not set")
    if not Path(folder).is_dir():
        pytest.fail(f"SAFETY_FILTER_DATA names no folder: {folder}")
    return Path(folder).resolve()


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda"):
        import torch

        if not torch.cuda.is_available():
            pytest.skip("no CUDA device")
