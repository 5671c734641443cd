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
except ImportError as error:
    _absent = isinstance(error, ModuleNotFoundError) and error.name == "numba"
    AVAILABLE, WHY_NOT = False, "is not installed" if _absent else f"cannot be imported ({error})"
except Exception as error:
    _fix = "; run pip install 'coverage>=7.6.1'" if "coverage" in str(error) else ""
    raise ImportError(f"Numba fails on import: {error!r}{_fix}", name="numba") from error
else:
    AVAILABLE, WHY_NOT = True, ""

Function = TypeVar("Function", bound=Callable[..., Any])
_INLINE: Any = {"forceinline": True, "error_model": "numpy"}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from safety_filter_ros\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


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


def inlined(function: Function) -> Function:
    """Leave `function` plain Python, and let compiled code inline it."""
    if AVAILABLE:
        extending.register_jitable(**_INLINE)(function)
    return function


def compiles_as(scalar: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have compiled code run `scalar` in place of the decorated function."""

    def register(function: Function) -> Function:
        if AVAILABLE:
            choose = wraps(function)(lambda *_: scalar)
            extending.overload(function, strict=False, jit_options=_INLINE)(choose)
        return function

    return register


def inline_method(method: Callable[..., Any]) -> None:
    """Let compiled code call a method like this one on any named tuple that defines it."""
    if AVAILABLE:
        name = method.__name__
        choose = wraps(method)(lambda self, *_: getattr(self.instance_class, name, None))
        named_tuple = numba.types.BaseNamedTuple
        options: dict[str, Any] = {"strict": False, "jit_options": _INLINE}
        extending.overload_method(named_tuple, name, **options)(choose)
