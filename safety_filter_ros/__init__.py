"""A sampling-based safety filter for mobile robots, and for any system of your own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from safety_filter_ros.core.bounds import sample_size
    from safety_filter_ros.core.decision import Decision
    from safety_filter_ros.core.filter import SafetyFilter
    from safety_filter_ros.core.samplers import CEM, SVMPC
    from safety_filter_ros.core.system import System
    from safety_filter_ros.errors import InputError
    from safety_filter_ros.models.car import Car
    from safety_filter_ros.models.diff_drive import DiffDrive
    from safety_filter_ros.models.omni import Omni
    from safety_filter_ros.models.unicycle import Unicycle
    from safety_filter_ros.obstacles.circles import Circles

__all__ = [
    "CEM",
    "SVMPC",
    "Car",
    "Circles",
    "Decision",
    "DiffDrive",
    "InputError",
    "Omni",
    "SafetyFilter",
    "System",
    "Unicycle",
    "sample_size",
]

# Loaded on first use, so that the simulator and the launch files start without torch.
_MODULES = {
    "CEM": "core.samplers",
    "SVMPC": "core.samplers",
    "Car": "models.car",
    "Circles": "obstacles.circles",
    "Decision": "core.decision",
    "DiffDrive": "models.diff_drive",
    "InputError": "errors",
    "Omni": "models.omni",
    "SafetyFilter": "core.filter",
    "System": "core.system",
    "Unicycle": "models.unicycle",
    "sample_size": "core.bounds",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        module = import_module(f"{__name__}.{_MODULES[name]}")
    except AttributeError as error:  # Python would take it to mean that `name` does not exist
        raise ImportError(f"{name} cannot be loaded: {error}") from error
    return getattr(module, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
