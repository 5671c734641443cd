"""Keeps Numba's machine code between starts, under a digest of all the source that went into it.

Numba's own cache notices only edits to a kernel's own file, depends on paths and file times, and
ignores a folder that it cannot write to. Here an entry is one file that is named by its content's
origin, so it is either right or absent.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(
    rf"^ *(?:from|import) {_PACKAGE.name}([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE
)
_CHECKSUM = hashlib.sha256().digest_size


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return ""


# Read as the process starts, since an update may replace the files while it runs.
_SOURCES = {path: _text(path) for path in _PACKAGE.rglob("*.py")}


def cache_folders() -> list[Path]:
    """Where code is looked for. Only the last can be written, if any can."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    choices = (
        os.environ.get("NUMBA_CACHE_DIR"),
        f"{home}/{_PACKAGE.name}",
        f"{_PACKAGE}/__pycache__",
    )
    folders = []
    for folder in map(Path, filter(None, choices)):
        folders.append(folder)
        if _is_writable(folder):
            break
    return folders


def can_keep_code() -> bool:
    return _is_writable(cache_folders()[-1])


def _is_writable(folder: Path) -> bool:
    nearest = next((path for path in (folder, *folder.parents) if os.path.exists(path)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK)


class CodeCache:
    """Stands in for `numba.core.caching.FunctionCache` on one function's dispatcher."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._function, self._options = function, sorted(options.items())

    @property
    def cache_path(self) -> str:
        return str(cache_folders()[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        # Finished code needs only the runtime. Numba's own cache also loads the whole compiler.
        rtsys.initialize(context)
        if not (sources := self._sources(signature)):
            return None
        name = self._entry(signature, sources, context.codegen())
        for folder in cache_folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM], content[_CHECKSUM:]
                if hashlib.sha256(payload).digest() == checksum:  # a power cut can damage a file
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        sources = self._sources(signature)
        updated = any(_text(path) != _SOURCES[path] for path in sources)
        if not sources or updated or result.lifted or result.library.has_dynamic_globals:
            return
        payload = dumps(result._reduce())
        path = cache_folders()[-1] / self._entry(signature, sources, result.codegen)
        scratch = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            scratch.replace(path)
        except OSError:  # a full disk only makes the next start slow
            with suppress(OSError):
                scratch.unlink()

    def flush(self) -> None:
        """Nothing is dropped, since an entry cannot be out of date."""

    def _sources(self, signature: Any) -> frozenset[Path]:
        """The files that the code may come from. It is empty if some are not the package's."""
        files = [self._function.__code__.co_filename, *_defining_files(signature)]
        paths = {_resolved(file) for file in files}
        if self._function.__closure__ or not paths <= _SOURCES.keys():
            return frozenset()
        return frozenset().union(*map(_with_imports, paths))

    def _entry(self, signature: Any, sources: frozenset[Path], codegen: Any) -> str:
        import numba

        function = self._function
        origin = (
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            (str(signature), [kind.__module__ for kind in _classes(signature)], self._options),
            (numba.__version__, sys.implementation.cache_tag, codegen.magic_tuple()),
            _digest(sources),
        )
        return f"{function.__name__}-{hashlib.sha256(repr(origin).encode()).hexdigest()[:32]}.code"


@cache
def _resolved(file: str) -> Path:
    return Path(file).resolve()


def _classes(kinds: Iterable[Any]) -> Iterator[type]:
    """The named tuples among Numba's types. Their fields and methods are compiled in."""
    for kind in getattr(kinds, "args", kinds):
        if hasattr(kind, "instance_class"):
            yield kind.instance_class
        inner = getattr(kind, "dtype", None) or getattr(kind, "type", None)
        yield from _classes(getattr(kind, "types", [inner] if inner is not None else []))


def _defining_files(signature: Any) -> Iterator[str]:
    for kind in _classes(signature):
        yield getattr(sys.modules.get(kind.__module__), "__file__", None) or ""
    if " at 0x" in str(signature):  # a function as an argument may come from anywhere
        yield ""


@cache
def _with_imports(source: Path) -> frozenset[Path]:
    found, waiting = set(), [source]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imports(path)
    return frozenset(found)


@cache
def _imports(source: Path) -> list[Path]:
    # A kernel may inline a model's law without importing it.
    models = _PACKAGE / "models"
    found = list(models.glob("*.py")) if source.parent == models else []
    for module, names in _IMPORT.findall(_SOURCES[source]):
        if not module:  # the package loads its own names lazily, from anywhere
            return list(_SOURCES)
        stem = _PACKAGE.joinpath(*module.split("."))
        for path in stem, *(stem / name for name in re.findall(r"\w+", names)):
            found += [path.with_suffix(".py"), path / "__init__.py"]
    return [path for path in found if path in _SOURCES]


@cache
def _digest(sources: frozenset[Path]) -> str:
    texts = sorted((str(path.relative_to(_PACKAGE)), _SOURCES[path]) for path in sources)
    return hashlib.sha256(repr(texts).encode()).hexdigest()
