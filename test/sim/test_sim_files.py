import math

import numpy as np
import pytest
from PIL import Image

from safety_filter_ros.errors import InputError
from safety_filter_ros.sim import Robot, load_map, load_tracks, load_world
from safety_filter_ros.sim.worlds import map_file
from safety_filter_ros.sim.worlds.barn_file import scored_length

HEAD = "version: 1\nstart: [0, 0, 0]\n"
POINT = Robot(radius=1e-6)


def write(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def write_map(folder, pixels, image="map.png", **changes):
    if pixels is not None:
        Image.fromarray(pixels).save(folder / image)
    keys = {"image": image, "resolution": 1, "origin": [0, 0, 0], "negate": 0}
    keys |= {"occupied_thresh": 0.65, "free_thresh": 0.196, **changes}
    return write(folder, "map.yaml", "".join(f"{k}: {v}\n" for k, v in keys.items()))


def test_a_world_file_with_every_key(tmp_path):
    write_map(tmp_path, np.full((2, 3), 255, np.uint8))
    text = HEAD + (
        "goal: [2, 1]\ngoal_tolerance: 0.5\ncircles: [[1, 2, 0.3]]\nmap: map.yaml\n"
        "walls: [[[0, 1], [1, 1], [1, 3]]]\npath: [[0, 0], [2, 1]]\n"
        "people: [[[1, 0, 0], [3, 4, 0]]]"
    )
    world = load_world(write(tmp_path, "room.yaml", text))
    assert (world.name, world.goal, world.goal_tolerance) == ("room", (2, 1), 0.5)
    assert world.circles.tolist() == [[1, 2, 0.3]]
    assert world.walls[4:].tolist() == [[0, 1, 1, 1], [1, 1, 1, 3]]
    assert world.path.tolist() == [[0, 0], [2, 1]]
    assert world.crowd.at(2.0).tolist() == [[2, 0, 0.25, 2, 0]]
    assert len(world.crowd.at(0.5)) == len(world.crowd.at(3.5)) == 0


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "not a world"),
        ("version: 2", "version 2 is unknown"),
        ("version: 1", r"start must be \[x, y, yaw\]"),
        (HEAD + "circle: []", "unknown key 'circle'"),
        (HEAD + "circles: [[1, 2]]", r"circles\[0\] must be \[x, y, radius\]"),
        (HEAD + "circles: [[1, 2, -1]]", r"radius of circles\[0\]"),
        (HEAD + "goal: [1, .nan]", "y of goal"),
        (HEAD + "walls: [[0, 0, 1, 1]]", r"walls\[0\]\[0\] must be \[x, y\]"),
        (HEAD + "people: [[[1, 0, 0], [1, 1, 1]]]", "must rise"),
        (HEAD + "map: gone.yaml", "gone.yaml: No such file"),
    ],
)
def test_a_bad_world_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"bad.yaml: .*{cause}"):
        load_world(write(tmp_path, "bad.yaml", text))


def test_an_unknown_name_lists_the_shipped_worlds():
    with pytest.raises(InputError, match="clutter, corridor, crossing, dead_end"):
        load_world("cluter")


@pytest.mark.parametrize(
    "changes, cells",
    [
        ({}, [100, 100, -1, -1, 0]),
        ({"free_thresh": 0.25}, [100, 100, -1, 0, 0]),
        ({"negate": "true"}, [0, -1, -1, 100, 100]),
        ({"mode": "Scale", "free_thresh": 0, "occupied_thresh": 1}, [100, 80, 50, 20, 0]),
        ({"mode": "raw", "negate": 1}, [0, 51, -1, -1, -1]),
    ],
)
def test_greys_become_cells_as_in_map_server(tmp_path, changes, cells):
    path = write_map(tmp_path, np.array([[0, 51, 128, 205, 255]], np.uint8), **changes)
    assert load_map(path).cells.tolist() == [cells]


def test_colour_alpha_depth_and_comments(tmp_path):
    rgba = np.array([[[0, 0, 0, 255], [255, 255, 255, 255], [255, 255, 255, 254]]], np.uint8)
    assert load_map(write_map(tmp_path, rgba)).cells.tolist() == [[100, 0, -1]]
    assert load_map(write_map(tmp_path, rgba[..., :3])).cells.tolist() == [[100, 0, 0]]
    deep = np.array([[1000, 30000, 65535]], np.uint16)
    assert load_map(write_map(tmp_path, deep)).cells.tolist() == [[100, -1, 0]]
    write(tmp_path, "map.pgm", "P2\n# by GIMP\n1 2\n15\n0\n15\n")
    assert load_map(write_map(tmp_path, None, "map.pgm")).cells.tolist() == [[0], [100]]


def test_the_walls_of_a_turned_map_lie_on_its_cells(tmp_path):
    pixels = np.full((9, 9), 255, np.uint8)
    pixels[1, 4] = 0  # x from 4 to 5 and y from 7 to 8, before the turn
    world = load_world(write_map(tmp_path, pixels, origin=[10, 0, math.pi / 2]))
    assert len(world.walls) == 8
    assert world.clearance(POINT, (3.25, 4.5, 0)) == pytest.approx(0.25, abs=1e-5)
    assert world.clearance(POINT, world.start) > 2


def test_a_bad_map_is_refused(tmp_path, monkeypatch):
    for content, cause in [(b"P5\n20000 6000\n255\n", "limit"), (b"P5\n9 9\n255\nab", "readable")]:
        (tmp_path / "map.pgm").write_bytes(content)
        with pytest.raises(InputError, match=rf"map\.yaml: image .*map\.pgm.*{cause}"):
            load_map(write_map(tmp_path, None, "map.pgm"))
    black = np.zeros((2, 2), np.uint8)
    for key, value in ("resolution", 0), ("origin", [0, 0]), ("mode", "x"), ("free_thresh", ""):
        with pytest.raises(InputError, match=key):
            load_map(write_map(tmp_path, black, **{key: value}))
    with pytest.raises(InputError, match="no free cell"):
        load_world(write_map(tmp_path, black))
    monkeypatch.setattr(map_file, "MAX_WALLS", 10)
    with pytest.raises(InputError, match="speckled"):
        load_world(write_map(tmp_path, np.eye(8, dtype=np.uint8) * 255))


def test_every_public_map_loads_as_map_server_reads_it(data):
    import yaml

    paths = sorted(data.glob("maps/*/*.yaml"))
    assert len(paths) == 8
    for path in paths:
        keys = yaml.safe_load(path.read_text())
        grey = np.asarray(Image.open(path.parent / keys["image"]).convert("RGB")).mean(axis=2)
        darkness = 1 - grey[::-1] / 255
        between = np.floor(darkness * 100 + 0.5) if keys.get("mode") == "scale" else -1
        free, occupied = darkness <= keys["free_thresh"], darkness >= keys["occupied_thresh"]
        world = load_world(path)
        assert np.array_equal(world.grid.cells, np.select([free, occupied], [0, 100], between))
        assert world.grid.origin == tuple(keys["origin"])
        assert world.clearance(POINT, world.start) > 0.1


def sdf(shape, state=""):
    return (
        "<sdf><world><model name='a'><pose>1 2 0 0 0 1.5707963268</pose><link><pose>1 0 0 0 0 0"
        f"</pose><collision><geometry>{shape}</geometry></collision></link></model>"
        f"<state>{state}</state></world></sdf>"
    )


def test_gazebo_cylinders_are_placed_once_and_by_the_saved_state(tmp_path):
    cylinder = "<cylinder><radius>0.5</radius></cylinder>"
    world = load_world(write(tmp_path, "a.world", sdf(cylinder)))
    np.testing.assert_allclose(world.circles, [[1, 3, 0.5]])
    moved = sdf(cylinder, "<model name='a'><pose>5 5 0 0 0 0</pose></model>")
    assert load_world(write(tmp_path, "a.world", moved)).circles.tolist() == [[6, 5, 0.5]]
    for text, cause in (sdf("<box/>"), "model a is not a cylinder"), ("<sdf>", "not valid XML"):
        with pytest.raises(InputError, match=cause):
            load_world(write(tmp_path, "a.world", text))


def test_a_barn_path_keeps_clear_of_the_cylinders(data):
    world = load_world(data / "barn" / "world_0.world")
    assert len(world.circles) == 209
    assert min(world.clearance(POINT, (*point, 0)) for point in world.path) > 0.37
    points = np.load(data / "barn" / "path_files" / "path_0.npy") * 0.15 + (-4.575, 5.075)
    route = np.vstack([(-2.25, 3), points, (-2.25, 13)])
    assert scored_length(world.path) == pytest.approx(np.hypot(*np.diff(route, axis=0).T).sum())


@pytest.mark.parametrize("step", [1, 6, 10])
@pytest.mark.parametrize("line", ["{} 7 {} 0 2 0 0 0", "{}\t7.0\t{}\t2", "{},7,{},2"])
def test_tracks_with_any_frame_step(tmp_path, step, line):
    rows = [line.format(780 + step * i, 0.4 * i) for i in (1, 0, 2, 5)]
    crowd = load_tracks(write(tmp_path, "tracks.txt", "\n".join(["# a scene", *rows, ""])))
    assert crowd.duration == pytest.approx(2.0)
    np.testing.assert_allclose(crowd.at(1.5), [[1.5, 2, 0.25, 1, 0]])
    np.testing.assert_allclose(crowd.starting_at(1.0).at(0.5), crowd.at(1.5))
    assert crowd.starting_at(1.0).first_seen(7) == -1.0
    assert len(crowd.without([7]).at(1.5)) == 0


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "no person"),
        ("1 1 0 0 0", "line 1 has 5 columns"),
        ("1 1 0 0\n2 1 nan 0", "line 2"),
        ("1 1 0 0\n1 1 5 5", "person 1 is in frame 1 twice"),
        ("1 1 100 200\n2 1 111 200", "walk at 28 m/s"),
        ("step,id,x,y\n1,1,0,0\n2,1,0,0", "names no column frame"),
    ],
)
def test_bad_tracks_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"tracks.txt: .*{cause}"):
        load_tracks(write(tmp_path, "tracks.txt", text))


@pytest.mark.parametrize(
    "header, line",
    [
        ("id,frame,x,y", "7,{frame},{x},2"),
        ("# y x ped_id frame_id", "2 {x} 7 {frame}"),
        ("A scene\nTrack ID;Time (s);label;X [m];Y [m]", "7;{x};adult;{comma};2,0"),
    ],
)
def test_a_header_names_the_columns_of_tracks(tmp_path, header, line):
    rows = [line.format(frame=i, x=0.4 * i, comma=f"{0.4 * i}".replace(".", ",")) for i in range(5)]
    crowd = load_tracks(write(tmp_path, "tracks.csv", "\n".join([header, *rows])))
    np.testing.assert_allclose(crowd.at(1.5), [[1.5, 2, 0.25, 1, 0]])
    assert crowd.ids_at(1.5).tolist() == [7]


def test_zara01_has_148_people_who_walk(data):
    crowd = load_tracks(data / "pedestrians" / "zara01.txt")
    assert len(set(crowd.ids)) == 148
    assert crowd.at(0.0)[0, 4] == pytest.approx(-1.3215, abs=1e-3)  # the file's own vy
