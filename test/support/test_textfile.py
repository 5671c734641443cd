import pytest

from safety_filter_ros.errors import InputError
from safety_filter_ros.support.textfile import read_text, read_yaml


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, end):
    path = tmp_path / "file"
    path.write_bytes(f"a: 1{end}# 90°{end}".encode(encoding))
    assert read_text(path) == "a: 1\n# 90°\n"


def test_numbers_are_read_as_ros_reads_them(tmp_path):
    path = tmp_path / "file"
    path.write_text("[1e-16, 1.5E3, -.5, 1, '1e3', e1]")
    assert read_yaml(path) == [1e-16, 1500.0, -0.5, 1, "1e3", "e1"]


@pytest.mark.parametrize(
    "content, cause",
    [
        (None, "No such file"),
        (b"a: 1\n# 90\xb0\n", "line 2 is not UTF-8"),
        (b"abc\0\0", "not a text file"),
        (b"a: 1\nb: [1\n", "not valid YAML"),
        (b"a: 1\na: 2\n", "line 2.*'a' is given twice"),
        (b"a: !!python/name:os.getcwd", "not valid YAML"),
        (b"[" * 1000, "not valid YAML"),
        (b"#" * 2_000_001, "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_in_one_line(tmp_path, content, cause):
    path = tmp_path / "bad.yaml"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=f"bad.yaml: .*{cause}") as error:
        read_yaml(path)
    assert "\n" not in str(error.value)
