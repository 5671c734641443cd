import numpy as np
import pytest

from safety_filter_ros.obstacles.messages import to_scan
from safety_filter_ros.obstacles.tracking.tracker import Tracker

REACH = 20.0
# Two long walls, drawn as discs so large that they are straight.
WALLS = np.array([[0.0, 1003.0, 1000.0], [0.0, -1003.0, 1000.0]])


def watch(discs_at, seconds, speed=0.0, weave=0.0, rate=20, beams=1080, seed=0, dropouts=0.0):
    """Yield (time, tracks in the true frame), with 1 cm range noise and 5% odometry error."""
    rng = np.random.default_rng(seed)
    tracker, angles = Tracker(), np.linspace(-2.356, 2.356, beams)
    place = believed = 0j
    yaw = believed_yaw = 0.0
    for time in np.arange(0.0, seconds, 1 / rate):
        turn = weave * np.cos(4.0 * time) / rate
        yaw += turn
        believed_yaw += turn * rng.normal(1.05, 0.05)
        place += speed / rate * np.exp(1j * yaw)
        believed += speed / rate * rng.normal(1.05, 0.05) * np.exp(1j * believed_yaw)

        x, y, radius = np.asarray(discs_at(time)).T
        local = (x + 1j * y - place) * np.exp(-1j * (yaw + angles))[:, None]
        chord = radius**2 - local.imag**2
        entry = local.real - np.sqrt(np.abs(chord))
        ranges = np.where((chord > 0) & (entry > 0), entry, REACH).min(axis=1, initial=REACH)
        ranges[rng.random(beams) < dropouts] = REACH
        hits = ranges < REACH
        ranges += rng.normal(0.0, 0.01, beams)
        ranges[rng.random(beams) < 0.01] = np.nan
        ends = believed + ranges * np.exp(1j * (believed_yaw + angles))
        tracker.update(time, (believed.real, believed.imag), np.c_[ends.real, ends.imag], hits)

        tracks, back = tracker.tracks(time), np.exp(1j * (yaw - believed_yaw))
        centres = place + (tracks[:, 0] + 1j * tracks[:, 1] - believed) * back
        tracks[:, 0], tracks[:, 1] = centres.real, centres.imag
        yield time, tracks


@pytest.mark.parametrize(("rate", "beams"), [(5, 360), (10, 720), (40, 1080)])
@pytest.mark.parametrize("velocity", [(0.0, -1.2), (-1.5, 0.0), (-0.5, -0.5)])
@pytest.mark.parametrize("speed", [0.0, 1.0])
def test_a_walker_is_tracked_within_a_second(rate, beams, velocity, speed):
    def person(time):
        return [6.0 + velocity[0] * time, 1.5 + velocity[1] * time, 0.25]

    for time, tracks in watch(lambda t: [*WALLS, person(t)], 2.0, speed, rate=rate, beams=beams):
        if time >= 1.0:
            assert len(tracks) == 1
            assert tracks[0, :3] == pytest.approx(person(time), abs=0.1)
            assert tracks[0, 3:] == pytest.approx(velocity, abs=0.25)


def test_two_swinging_legs_make_one_track():
    def legs(time):
        swing = 0.2 * np.sin(6.0 * time)
        return [[3.0 + side * 0.1, -2.0 + 1.2 * time + side * swing, 0.06] for side in (-1, 1)]

    for time, tracks in watch(lambda t: [*WALLS, *legs(t)], 3.0):
        if time >= 1.0:
            assert len(tracks) == 1
            assert tracks[0, 3:] == pytest.approx((0.0, 1.2), abs=0.4)


def test_people_who_walk_shoulder_to_shoulder_get_a_track_each():
    def people(time):
        return [[6.0 - time, y, 0.25] for y in (-0.48, 0.0, 0.48)]

    *_, (time, tracks) = watch(people, 2.0)
    assert tracks[np.argsort(tracks[:, 1]), :3] == pytest.approx(np.array(people(time)), abs=0.1)


def test_a_track_coasts_behind_a_pillar():
    for time, tracks in watch(lambda t: [[2.0, 0.0, 0.25], [4.0, -2.5 + 1.4 * t, 0.25]], 3.0):
        if time >= 1.0:
            assert np.hypot(*(tracks[:, :2] - (4.0, -2.5 + 1.4 * time)).T).min() < 0.35


def test_a_person_who_stops_keeps_the_track_for_a_while():
    run = [tracks for _, tracks in watch(lambda t: [[3.0, min(t - 3.0, 1.0), 0.25]], 16.0, rate=10)]
    assert run[100] == pytest.approx(np.array([[3.0, 1.0, 0.25, 0.0, 0.0]]), abs=0.1)
    assert len(run[-1]) == 0


def test_a_person_who_shuffles_gets_a_track():
    *_, (_, tracks) = watch(lambda t: [[4.0, 1.0 - 0.25 * t, 0.25]], 2.5, speed=0.5)
    assert tracks[:, 3:] == pytest.approx(np.array([[0.0, -0.25]]), abs=0.1)


@pytest.mark.parametrize(("rate", "beams"), [(10, 360), (20, 720), (40, 1080)])
@pytest.mark.parametrize("radius", [0.01, 0.075])
@pytest.mark.parametrize("dropouts", [0.0, 0.05])
def test_walls_and_poles_get_no_track_from_a_fast_weaving_robot(rate, beams, radius, dropouts):
    rng = np.random.default_rng(rate)
    poles = np.c_[rng.uniform(0, 14, 60), rng.uniform(0.6, 2.8, 60) * rng.choice([-1, 1], 60)]
    discs = np.r_[WALLS, np.c_[poles, np.full(60, radius)]]
    run = watch(lambda _: discs, 4.0, 2.0, 1.5, rate, beams, dropouts=dropouts)
    assert sum(len(tracks) for _, tracks in run) == 0


def walked_past():
    tracker, angles = Tracker(), np.linspace(-1.0, 1.0, 400)
    for time in np.arange(10) / 10:
        hits = np.abs(3.0 * angles - time) < 0.2
        ends = np.where(hits, 3.0, 9.0)[:, None] * np.c_[np.cos(angles), np.sin(angles)]
        tracker.update(time, (0.0, 0.0), ends, hits)
    return tracker


def test_tracks_are_predicted_to_now_and_expire():
    tracker = walked_past()
    (now,), (later,) = tracker.tracks(0.9), tracker.tracks(1.1)
    assert later[:2] == pytest.approx(now[:2] + 0.2 * now[3:])
    assert tracker.tracks(5.0).shape == (0, 5)
    tracker.clear()
    assert tracker.tracks(0.9).shape == (0, 5)


def test_odd_scans_do_no_harm_and_a_clock_jump_drops_the_tracks():
    tracker = walked_past()
    for stamp, value, beams in [(0.9, 1.0, 5), (0.92, np.nan, 9), (0.94, np.inf, 9), (0.96, 0, 0)]:
        tracker.update(stamp, (0.0, 0.0), np.full((beams, 2), value), np.ones(beams, bool))
    tracker.update(0.98, (0.0, 0.0), np.zeros((9, 2)), np.ones(9, bool))
    assert tracker.tracks(1.0)[:, 4] == pytest.approx([1.0], abs=0.15)
    tracker.update(0.0, (0.0, 0.0), np.ones((9, 2)), np.ones(9, bool))
    assert len(tracker.tracks(0.0)) == 0


def test_real_walkers_get_tracks_and_real_walls_get_none(data):
    highlevel = pytest.importorskip("rosbags.highlevel")
    with highlevel.AnyReader(list((data / "bags/leg_tracker_ros1").glob("*.bag"))) as bag:
        scans = [to_scan(bag.deserialize(raw, topic.msgtype)) for topic, _, raw in bag.messages()]
    angles = scans[0].angle_min + scans[0].angle_increment * np.arange(len(scans[0].ranges))
    directions = np.c_[np.cos(angles), np.sin(angles)]

    def on_the_open_floor(points):  # the nearest wall is at x = 4 m
        return (points[:, 0] > 0.3) & (points[:, 0] < 3.95) & (np.abs(points[:, 1]) < 3.6)

    tracker, covered = Tracker(), []
    for scan in scans:
        hits = np.isfinite(scan.ranges)
        ends = np.minimum(scan.ranges, scan.range_max)[:, None] * directions
        tracker.update(scan.stamp, (0.0, 0.0), ends, hits)
        tracks = tracker.tracks(scan.stamp)
        assert on_the_open_floor(tracks).all()
        if 8.0 < scan.stamp - scans[0].stamp < 114.0:  # they stand still before and after
            legs = ends[hits & on_the_open_floor(ends)]
            distances = np.linalg.norm(legs[:, None] - tracks[:, :2], axis=2)
            covered.extend(distances.min(axis=1, initial=np.inf) < 0.5)
    print(f"{np.mean(covered):.1%} of {len(covered)} leg returns are within 0.5 m of a track")
    assert np.mean(covered) > 0.95


def test_furniture_that_comes_and_goes_gets_no_track():
    random, tracker = np.random.default_rng(0), Tracker()
    angles = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    for step in range(120):
        hits = random.random(720) > 0.01
        hits[100:160] = False  # a dark sofa, on which one glint slides along
        hits[100 + step % 30 * 2 :][:8] = True
        tracker.update(step / 10, (0.0, 0.0), np.where(hits, 3.0, 12.0)[:, None] * directions, hits)
        assert not len(tracker.tracks(step / 10))
