"""Valid input, damaged at random. Each reader gives a value or an InputError, and nothing else."""

import copy
import math
import random
import re
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace as Message

import numpy as np
import pytest
from PIL import Image

from safety_filter_ros import InputError
from safety_filter_ros.obstacles import messages
from safety_filter_ros.obstacles.readings import Odometry
from safety_filter_ros.runtime.configuration.files import chosen_parameters
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.runtime.supervisor import Supervisor
from safety_filter_ros.sim import load_map, load_tracks, load_world

CONFIG = Path(__file__).parents[1] / "config"
WORDS = [
    "",
    "nan",
    ".inf",
    "-1",
    "0",
    "1e999",
    "1e-320",
    "9" * 30,
    "[]",
    "{}",
    "~",
    "true",
    "x",
    "é",
]
WORDS += ["[[1]]", "'", "*a", "!!binary x", "2020-13-45", "1,5", "\n", ": ", "<", "&"]
MAP = "image: map.png\nresolution: 0.1\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\n"
MAP += "free_thresh: 0.2\nmode: trinary\n"
BARN = """<sdf><world><model name="unit_cylinder_0"><pose>1 2 0 0 0 0</pose><link><collision>
<geometry><cylinder><radius>0.075</radius></cylinder></geometry></collision></link></model>
</world></sdf>"""
TRACKS = "frame,id,x,y\n"
TRACKS += "".join(f"{10 * i},{p},{0.4 * i},{p}\n" for i in range(4) for p in (1, 2))
FILES = {
    "tracks.csv": (TRACKS, load_tracks),
    "world.yaml": ((CONFIG / "worlds/crossing.yaml").read_text(), load_world),
    "world_0.world": (BARN, load_world),
    "map.yaml": (MAP, load_map),
    "robot.yaml": (
        re.sub("#.*", "", (CONFIG / "presets/husky.yaml").read_text()),
        lambda path: chosen_parameters(None, path),
    ),
}


def mutated_text(text, chance):
    parts = re.findall(r"[\w.+-]+|.", text, re.DOTALL)
    for _ in range(chance.randint(1, 3)):
        at = chance.choice([i for i, part in enumerate(parts) if part != " "] or [0])
        choices = [chance.choice(WORDS)], [chance.choice(WORDS)], parts[at : at + 1] * 2
        parts[at : at + 1] = chance.choice(choices)
    return "".join(parts[: None if chance.random() < 0.9 else chance.randrange(len(parts))])


@pytest.mark.parametrize("name", FILES)
def test_a_mutated_file_is_read_or_refused_in_one_line(tmp_path, name):
    Image.fromarray(np.where(np.eye(8), 0, 254).astype(np.uint8)).save(tmp_path / "map.png")
    (text, read), path, chance = FILES[name], tmp_path / name, random.Random(0)
    path.write_text(text)
    read(path)
    for _ in range(250):
        path.write_text(mutated_text(text, chance))
        try:
            read(path)
        except InputError as error:
            assert "\n" not in str(error)


def vector(**more):
    return Message(x=0.0, y=0.0, z=0.0, **more)


def stamped(**fields):
    return Message(header=Message(stamp=Message(sec=1, nanosec=0), frame_id="base"), **fields)


POSE = Message(position=vector(), orientation=vector(w=1.0))
TWIST = Message(linear=vector(), angular=vector())
ANGLES = {"angle_min": -1.0, "angle_increment": 0.1, "time_increment": 0.001}
LAYOUT = {"height": 2, "width": 3, "point_step": 12, "row_step": 36, "is_bigendian": False}
FIELDS = [Message(name=name, offset=4 * i, datatype=7) for i, name in enumerate("xyz")]
JOINT = Message(translation=vector(), rotation=vector(w=1.0))
DECODERS = {
    "scan": stamped(**ANGLES, range_min=0.1, range_max=9.0, ranges=np.ones(20, np.float32)),
    "cloud": stamped(**LAYOUT, fields=FIELDS, data=np.ones(18, np.float32).view(np.uint8)),
    "range": stamped(field_of_view=0.5, min_range=0.1, max_range=3.0, range=1.0),
    "grid": stamped(
        info=Message(width=3, height=2, resolution=0.1, origin=POSE), data=np.zeros(6, np.int8)
    ),
    "odometry": stamped(child_frame_id="base", pose=Message(pose=POSE), twist=Message(twist=TWIST)),
    "pose": stamped(pose=POSE),
    "twist": TWIST,
    "transforms": Message(transforms=[stamped(child_frame_id="laser", transform=JOINT)]),
}
# Whatever the message's own types can hold.
VALUES = {
    float: [0.0, -1.0, 1e-40, 3e38, -3e38, 1e300, math.inf, -math.inf, math.nan],
    int: [0, 1, 7, 8, 255, 2**31 - 1],
    bool: [True],
    str: ["", "/", "x"],
}


def mutate(message, chance):
    name, value = chance.choice(list(vars(message).items()))
    if isinstance(value, Message):
        mutate(value, chance)
    elif isinstance(value, list) and value and chance.random() < 0.8:
        mutate(chance.choice(value), chance)
    elif isinstance(value, np.ndarray) and chance.random() < 0.6:
        setattr(message, name, np.frombuffer(chance.randbytes(value.nbytes), value.dtype))
    elif isinstance(value, list | np.ndarray):
        setattr(message, name, value[: chance.randrange(len(value) + 1)])
    else:
        setattr(message, name, chance.choice(VALUES[type(value)]))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", DECODERS)
def test_a_mutated_message_is_decoded_or_refused_and_never_fails_the_tick(kind):
    decode, chance = getattr(messages, f"to_{kind}"), random.Random(0)
    topic = {"grid": "map_topic"}.get(kind, f"{kind}_topics")
    senses = kind in ("scan", "cloud", "range", "grid")
    given = {topic: kind, "device": "cpu", "intervention": "brake"} if senses else {}
    supervisor = Supervisor(Settings.from_parameters(given), real_time=False)
    decode(DECODERS[kind])
    for step in range(300):
        message, now = copy.deepcopy(DECODERS[kind]), 1.0 + step / 1000
        for _ in range(chance.randint(1, 3)):
            mutate(message, chance)
        with suppress(InputError):
            reading = decode(message)
            if senses:
                supervisor.odometry(Odometry(now, "odom", "base", (0, 0, 0), (0, 0, 0)), now)
                supervisor.sense(kind, reading, now)
                supervisor.command((0.1, 0.0, 0.0), now)
                assert "Error" not in supervisor.answer(now).reason, message
