"""Numba where it is installed, plain Python where it is not."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

from safety_filter_ros.support.code_cache import CodeCache, cache_folders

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
Lesson = Callable[[Any], object]  # registers something with one of Numba's `extending` modules
_lessons: list[Lesson] = []
_targets: list[Any] = [extending] if AVAILABLE else []


def cache_folder() -> str:
    return str(cache_folders()[0])


def cached(**options: Any) -> Callable[[Function], Function]:
    """In place of `numba.njit(cache=True, ...)`, which misses edits to the files it inlines."""

    def decorate(function: Function) -> Function:
        if not AVAILABLE:
            return function
        dispatcher: Any = numba.njit(**options)(function)
        dispatcher._cache = CodeCache(function, options)
        return dispatcher

    return decorate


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
    return cached(error_model="numpy")(function)


def vectorised(function: Function) -> Function:
    """Compile with relaxed arithmetic, so that loops become vector code. Finite input only."""
    return cached(error_model="numpy", fastmath=True)(function)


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
