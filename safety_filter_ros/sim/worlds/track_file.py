"""Reads pedestrian tracks: the ETH/UCY layouts, or any columns that a header names."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim.fields import number
from safety_filter_ros.sim.worlds.crowd import PERSON_RADIUS, Crowd
from safety_filter_ros.support.textfile import in_file, read_text

SAMPLE_PERIOD = 0.4  # s between two samples of a person, in every ETH/UCY scene
FASTEST_CROWD = 5.0  # m/s, as the median; a sprint
FRAME, ID, X, Y = range(4)
_NAMES = {  # in lower case, with only their letters
    "frame": r"frames?(id|no|nr|num|number|index|idx)?",
    "time": r"(t|time|timestamp|stamp)(s|sec|secs|seconds)?|seconds",
    "id": r"((ped|pedestrian|person|agent|track|object|p)(id|no|number)?|id)",
    "x": r"(pos|position|p)?x(pos)?m?",
    "y": r"(pos|position|p)?y(pos)?m?",
}


class _Layout(NamedTuple):
    width: int
    columns: tuple[int, ...]  # of FRAME, ID, X and Y
    in_seconds: bool = False


_USUAL = {8: _Layout(8, (0, 1, 2, 4)), 4: _Layout(4, (0, 1, 2, 3))}


def load_tracks(path: str | Path, radius: float = PERSON_RADIUS) -> Crowd:
    """With no header the columns are `frame id x z y vx vz vy`, or `frame id x y`, in metres."""
    text = read_text(path)
    with in_file(path):
        samples, in_seconds = _samples(text)
        samples = samples[np.lexsort((samples[:, FRAME], samples[:, ID]))]
        frames, ids, places = samples[:, FRAME], samples[:, ID], samples[:, X:]
        same_person = ids[1:] == ids[:-1]
        steps = np.diff(frames)[same_person]
        if not len(steps):
            raise InputError("no person has two samples")
        if steps.min() < 1e-6:
            frame, person = samples[1:][same_person][steps.argmin(), :X]
            raise InputError(f"person {person:g} is in frame {frame:g} twice")
        # Scenes number their frames differently; the usual step is one sample period.
        values, counts = np.unique(steps, return_counts=True)
        seconds = 1.0 if in_seconds else SAMPLE_PERIOD / values[counts.argmax()]
        speeds = np.hypot(*np.diff(places, axis=0)[same_person].T) / (steps * seconds)
        if speeds.any() and (speed := np.median(speeds[speeds > 0])) > FASTEST_CROWD:
            raise InputError(
                f"its people walk at {speed:.0f} m/s: x and y must be in metres, not pixels, "
                "and a header must name the columns if they are not 'frame id x y'"
            )
    cuts = np.flatnonzero(~same_person) + 1
    tracks = np.split(np.column_stack([(frames - frames.min()) * seconds, places]), cuts)
    people = ids[np.r_[0, cuts]].astype(int).tolist()
    return Crowd.from_tracks(dict(zip(people, tracks, strict=True)), radius)


def _samples(text: str) -> tuple[np.ndarray, bool]:
    """Rows of FRAME, ID, X and Y, and whether the first is in seconds."""
    rows: list[list[float]] = []
    headings: list[list[str]] = []
    layout = None
    for line_number, line in enumerate(text.split("\n"), start=1):
        content, _, comment = line.partition("#")
        words = _words(content)
        if not words or (not rows and re.match(r"[^-+.\d]", words[0])):
            headings += [] if rows else [words or ["#", *_words(comment)]]
            continue
        layout = layout or _layout(headings, len(words))
        if layout is None or len(words) != layout.width:
            raise InputError(
                f"line {line_number} has {len(words)} columns; every line must be "
                "'frame id x z y vx vz vy', or every line 'frame id x y', or as a header names them"
            )
        name = f"each value on line {line_number}"
        rows.append([number(words[column], name, -1e10, 1e10) for column in layout.columns])
        if not rows[-1][ID].is_integer():
            person = words[layout.columns[ID]]
            raise InputError(f"line {line_number}: the id {person} is not a whole number")
    return np.array(rows).reshape(-1, 4), bool(layout and layout.in_seconds)


def _words(line: str) -> list[str]:
    """Beside semicolons or tabs, a comma between digits is a decimal point."""
    if ";" in line or "\t" in line.strip():
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    line = re.sub(r"\s*[(\[](m|s)[)\]]", "", line)
    line = re.sub(r"(?i)(?<=[a-z]) (?=(id|no|number)\s*([,;\t\"]|$))", "", line)
    return re.findall(r"[^\s,;\"'|]+", line)


def _layout(headings: list[list[str]], width: int) -> _Layout | None:
    """By the last line above the data that names columns. Titles and remarks name none."""
    for heading in reversed(headings):
        remark = heading[0] == "#"
        names = [re.sub("[^a-z]", "", word.lower()) for word in heading[remark:]]
        found = {
            key: column
            for key, pattern in _NAMES.items()
            for column, name in reversed(list(enumerate(names)))
            if re.fullmatch(pattern, name)
        }
        keys = ("time" if "time" in found else "frame"), "id", "x", "y"
        missing = [key for key in keys if key not in found]
        if not missing and (len(names) == width or not remark):
            return _Layout(len(names), tuple(found[key] for key in keys), "time" in found)
        if not remark and len(missing) <= 2:
            lack = f"no column {' or '.join(missing)}"
            raise InputError(f"the header '{' '.join(heading)[:80]}' names {lack}")
    return _USUAL.get(width)
