"""Files that are too large are refused, and those that the last release wrote still open."""

from pathlib import Path

import pytest
import yaml
from nav2_files import TEXT

from safety_filter_ros.errors import InputError
from safety_filter_ros.runtime.configuration.files import is_nav2_file, own_parameters
from safety_filter_ros.runtime.nav2.conversion import convert
from safety_filter_ros.runtime.settings import Settings, declaration
from safety_filter_ros.support.textfile import read_yaml

WRITTEN = Path(__file__).parents[2] / "written_by_2e7bf6d"
ROW = f"[{', '.join(['1'] * 900)}]"
ALIASES = f"a: &a {ROW}\nb: &b [{'*a, ' * 900}]\nc: [{'*b, ' * 900}]\n"
MERGES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}, *a{n}]}}\n" for n in range(30)
)


@pytest.mark.parametrize("read", [own_parameters, convert, read_yaml])
@pytest.mark.parametrize(
    "text, limit", [("# x\n" * 600_000, "2 MB"), (ALIASES, "values"), (MERGES, "values")], ids="abc"
)
def test_a_huge_file_is_refused_with_the_limit(tmp_path, read, text, limit):
    (path := tmp_path / "huge.yaml").write_text(text)
    with pytest.raises(InputError, match=f"huge.yaml: .*limit of .*{limit}"):
        read(path)


def test_so_is_a_nav2_file_with_many_aliases_and_a_list_in_quotes(tmp_path):
    (path := tmp_path / "nav2.yaml").write_text(TEXT + ALIASES)
    assert is_nav2_file(path)
    with pytest.raises(InputError, match="limit of 100,000 values"):
        convert(path)
    with pytest.raises(InputError, match="must be corners"):
        Settings.from_parameters({"robot.footprint": MERGES})


@pytest.mark.parametrize("name", ["calibration.yaml", "from_nav2.yaml"])
def test_a_file_that_the_last_release_wrote_opens_whole(name):
    [section] = yaml.safe_load((WRITTEN / name).read_text()).values()
    written = section["ros__parameters"]
    held = Settings.from_parameters(own_parameters(WRITTEN / name)).parameters()
    assert {key: held[key] for key in written} == {
        key: declaration(key).checked(value) for key, value in written.items()
    }
