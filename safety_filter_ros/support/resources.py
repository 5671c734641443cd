"""Finds the shipped worlds, presets and parameter files."""

from pathlib import Path

PACKAGE = "safety_filter_ros"


def config_folder() -> Path:
    """The `config` folder of a checkout, or the copy that pip or colcon put under `share`."""
    module = Path(__file__).resolve()
    checkout = module.parents[2]
    if (checkout / "package.xml").is_file():
        return checkout / "config"
    for prefix in module.parents:
        installed = prefix / "share" / PACKAGE / "config"
        if installed.is_dir():
            return installed
    raise FileNotFoundError(f"share/{PACKAGE}/config is missing: install {PACKAGE} again")
