"""A sampling-based safety filter for mobile robots, and for any system of your own."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from safety_filter_ros.decision.result import Decision as Decision
    from safety_filter_ros.errors import InputError as InputError
    from safety_filter_ros.library.filter import SafetyFilter as SafetyFilter
    from safety_filter_ros.library.system.definition import System as System
    from safety_filter_ros.models.car import Car as Car
    from safety_filter_ros.models.diff_drive import DiffDrive as DiffDrive
    from safety_filter_ros.models.omni import Omni as Omni
    from safety_filter_ros.models.unicycle import Unicycle as Unicycle
    from safety_filter_ros.obstacles.circles import Circles as Circles
    from safety_filter_ros.sampling.bounds import sample_size as sample_size
    from safety_filter_ros.sampling.samplers import CEM as CEM
    from safety_filter_ros.sampling.samplers import SVMPC as SVMPC

# Loaded on first use, so that the simulator and the launch files start without torch.
_MODULES = {
    "CEM": "sampling.samplers",
    "SVMPC": "sampling.samplers",
    "Car": "models.car",
    "Circles": "obstacles.circles",
    "Decision": "decision.result",
    "DiffDrive": "models.diff_drive",
    "InputError": "errors",
    "Omni": "models.omni",
    "SafetyFilter": "library.filter",
    "System": "library.system.definition",
    "Unicycle": "models.unicycle",
    "sample_size": "sampling.bounds",
}
__all__ = list(_MODULES)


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
