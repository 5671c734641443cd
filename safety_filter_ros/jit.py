"""Numba where it is installed, plain Python where it is not."""

import hashlib
import os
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
_INLINED = (
    "single.py",
    "core/field.py",
    "core/plans.py",
    "core/verifier.py",
    "obstacles/memory.py",
    "obstacles/view.py",
)


@cache
def cache_folder() -> str:
    # Numba only notices an edit to a kernel's own file, yet kernels inline models and geometry.
    package = Path(__file__).parent
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted([*package.glob("models/*.py"), *(package / name for name in _INLINED)]):
        digest.update(path.read_bytes() if path.exists() else b"")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = os.environ.get("NUMBA_CACHE_DIR") or os.path.join(home, "safety_filter_ros")
    return os.path.join(root, digest.hexdigest()[:16])


def _compile(function: Function, **options: Any) -> Function:
    if not AVAILABLE:
        return function
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, cache_folder()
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
