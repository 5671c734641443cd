"""Each start is a process of its own, on a copy of `support` with a small kernel beside it."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from safety_filter_ros import support

FILES = {
    "__init__.py": "",
    "parts/__init__.py": "from safety_filter_ros.parts.scale import scale\n",
    "parts/scale.py": """
from safety_filter_ros.support.jit import inlined
@inlined
def scale(x):
    return 2 * x
""",
    "law.py": """
from typing import NamedTuple
from safety_filter_ros.support.jit import inline_method
class Law(NamedTuple):
    x: int
    def step(self):
        return self.x + 1
inline_method(Law.step)
""",
    "kernel.py": """
import safety_filter_ros.parts as parts
from safety_filter_ros.support.jit import compiled
@compiled
def kernel(law):
    return parts.scale(law.step())
""",
}
# Root may write anywhere, so it becomes another user, once all that Numba needs is loaded.
START = """
import os, sys
from safety_filter_ros.kernel import kernel
from safety_filter_ros.law import Law
exec(sys.argv[1])
print(kernel(Law(10)), "warm" if kernel.stats.cache_hits else "cold")
"""
AS_ANOTHER_USER = """
if os.getuid() == 0:
    import numba
    numba.njit(lambda: 0)()
    os.setuid(65534)
"""


class Install:
    def __init__(self, folder):
        self.folder, self.package = folder, folder / "a" / "safety_filter_ros"
        self.cache = folder / "cache"
        shutil.copytree(Path(support.__file__).parent, self.package / "support")
        for name, text in FILES.items():
            (self.package / name).parent.mkdir(exist_ok=True)
            (self.package / name).write_text(text)

    def edit(self, name, old, new):
        path = self.package / name
        before = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def start(self, first=""):
        folders = {"NUMBA_CACHE_DIR": str(self.cache), "XDG_CACHE_HOME": "/dev/null/none"}
        return subprocess.check_output(
            [sys.executable, "-B", "-c", START, first],
            cwd=self.package.parent,
            env=os.environ | folders,
            text=True,
        ).strip()


@pytest.fixture
def install():
    # Another user cannot enter pytest's own temporary folder.
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Install(Path(name))


def test_an_update_runs_the_new_code_where_the_cache_cannot_be_written(install):
    install.cache = Path("/dev/null/cache")
    assert [install.start(), install.start()] == ["22 cold", "22 warm"]
    install.edit("parts/scale.py", "2 * x", "3 * x")
    assert install.start() == "33 cold"
    install.edit("law.py", "+ 1", "+ 2")  # the kernel does not import this file
    assert install.start() == "36 cold"


def test_a_read_only_cache_serves_another_user_after_the_files_were_moved(install):
    assert install.start() == "22 cold"
    install.package = install.package.parent.rename(install.folder / "b") / install.package.name
    for path in install.folder.rglob("*"):
        os.utime(path, (1e9, 1e9))
    install.cache.chmod(0o555)
    assert install.start(AS_ANOTHER_USER) == "22 warm"


def test_a_damaged_entry_is_compiled_again(install):
    install.start()
    for path in install.cache.iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert install.start() == "22 cold"


def test_code_is_not_kept_if_its_source_changed_while_it_ran(install):
    assert install.start("open('safety_filter_ros/law.py', 'a').write('# new')") == "22 cold"
    assert not install.cache.exists()
