"""Numba where it is installed, plain Python where it is not."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

try:
    import numba
    from numba import extending
    from numba.core import event

    from safety_filter_ros.support import lane_types
except ImportError as error:
    _absent = isinstance(error, ModuleNotFoundError) and error.name == "numba"
    AVAILABLE, WHY_NOT = False, "is not installed" if _absent else f"cannot be imported ({error})"
except Exception as error:
    _fix = "; run pip install 'coverage>=7.6.1'" if "coverage" in str(error) else ""
    raise ImportError(f"Numba fails on import: {error!r}{_fix}", name="numba") from error
else:
    AVAILABLE, WHY_NOT = True, ""
    lane_types.register(extending)

Function = TypeVar("Function", bound=Callable[..., Any])
_INLINE: Any = {"forceinline": True, "error_model": "numpy"}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from safety_filter_ros\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
Lesson = Callable[[Any], object]  # registers something with one of Numba's `extending` modules
_lessons: list[Lesson] = []
_targets: list[Any] = [extending] if AVAILABLE else []


def cache_folder() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, "safety_filter_ros")


@cache
def _digest(source: str) -> str:
    """Numba notices only edits to a kernel's own file, yet it inlines its imports and the laws."""
    found, waiting = {}, [Path(source)]
    while waiting:
        if (path := waiting.pop()) not in found and path.is_file():
            found[path] = path.read_text(encoding="utf-8")
            waiting += path.parent.glob("*.py") if path.parent.name == "models" else []
            for module, names in _IMPORT.findall(found[path]):
                for name in module, *(f"{module}.{word}" for word in re.findall(r"\w+", names)):
                    waiting.append(_PACKAGE / f"{name.replace('.', '/')}.py")
    return hashlib.sha256("".join(sorted(found.values())).encode()).hexdigest()[:16]


def _compile(function: Function, **options: Any) -> Function:
    if not AVAILABLE:
        return function
    config: Any = numba.config
    folder = os.path.join(cache_folder(), _digest(function.__code__.co_filename))
    previous, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(error_model="numpy", **options)(function)
    finally:
        config.CACHE_DIR = previous


@contextmanager
def on_compiling(notify: Callable[[], object]) -> Iterator[None]:
    """Calls `notify` whenever Numba starts on a function that its cache lacks."""
    if not AVAILABLE:
        yield
        return

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            notify()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def compiled(function: Function) -> Function:
    """Compile with exact IEEE arithmetic, and keep the code between starts."""
    return _compile(function)


def vectorised(function: Function) -> Function:
    """Compile with relaxed arithmetic, so that loops become vector code. Finite input only."""
    return _compile(function, fastmath=True)


def pinned(function: Any, *examples: Any) -> Callable[..., Any]:
    """A compiled `function` for arguments of exactly these types and layouts, taken on trust.

    Working out the types of named tuples on each call takes tens of microseconds in a cold cache.
    """
    return function.compile(tuple(map(numba.typeof, examples)))


def inlined(function: Function) -> Function:
    """Leave `function` plain Python, and let compiled code inline it."""
    return compiles_as(function)(function)


def compiles_as(
    scalar: Callable[..., Any], on_lanes: Callable[..., Any] | None = None
) -> Callable[[Function], Function]:
    """Have compiled code run `scalar` in place of the decorated function, or else `on_lanes`."""

    def choose(*kinds: Any, **_: Any) -> Callable[..., Any]:
        lanes = any(isinstance(kind, lane_types.Lanes) for kind in kinds)
        return on_lanes if on_lanes and lanes else scalar

    def register(function: Function) -> Function:
        typer = wraps(function)(choose)
        _teach(lambda target: target.overload(function, strict=False, jit_options=_INLINE)(typer))
        return function

    return register


def inline_method(method: Callable[..., Any]) -> None:
    """Let compiled code call a method like this one on any named tuple that defines it."""
    name = method.__name__
    choose = wraps(method)(lambda self, *_: getattr(self.instance_class, name, None))
    options: dict[str, Any] = {"strict": False, "jit_options": _INLINE}
    _teach(
        lambda target: target.overload_method(numba.types.BaseNamedTuple, name, **options)(choose)
    )


def add_target(target: Any) -> None:
    """Give all that is inlined, so far and from now on, to CUDA's own `extending` module too."""
    if target not in _targets:
        _targets.append(target)
        lane_types.register(target)
        for lesson in _lessons:
            lesson(target)


def _teach(lesson: Lesson) -> None:
    _lessons.append(lesson)
    for target in _targets:
        lesson(target)
