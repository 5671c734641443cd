"""The one update rule: a hit adds to a point's log-odds, a miss takes away, and it is clamped."""

import math
from typing import NamedTuple

import numpy as np

from safety_filter_ros.models.footprint import Outline, distance_from
from safety_filter_ros.obstacles.columns import RADIUS, VX, VY, X, Y
from safety_filter_ros.obstacles.evidence import neighbours
from safety_filter_ros.obstacles.evidence import points as pt
from safety_filter_ros.obstacles.evidence.points import (
    EVIDENCE,
    EXPIRES,
    FIRST_SEEN,
    KIND,
    SAME_SURFACE,
    SEEN_AT,
    SOURCE,
    Observation,
    is_established,
    is_within,
)
from safety_filter_ros.obstacles.evidence.reliability import Reliability, Tally, sector_of
from safety_filter_ros.obstacles.readings import Pose
from safety_filter_ros.obstacles.view import BRIDGED_GAP, View
from safety_filter_ros.support.jit import compiled, inlined

DOUBTFUL, OCCUPIED, MOST = 0.5, 1.5, 3.0  # log-odds over the prior; a point ends at 0
FORGOTTEN = OCCUPIED - 0.01  # of a point that is given up unseen; any miss then ends it
HIT = MISS = OCCUPIED  # of a surface, and of a ray through it
LONE_HIT, LONE_MISS = 1.0, 0.2  # a thin thing slips between beams, so a miss says little
CLOSE = 0.3  # m from the body, where a gloss that reads too far looks like a door that opens
AT_HAND = 1.0  # m from the body, within which age ends no point
FLEETING = 1.5  # s for which a lone return, or a point on a walker, lasts out of view
WALKING, LIMB = 0.4, 0.1  # m/s, and m that an arm or a foot reaches past a track


class Update(NamedTuple):
    """When, where and by which source the map is updated."""

    source: int
    stamp: float
    fan: View
    body: Outline  # the protected outline
    chassis: Outline
    pose: Pose
    odometer: float
    radius: float
    margin: float
    hold_time: float
    memory_time: float


def lone_weights(reliability: Reliability, repeated: bool) -> np.ndarray:
    """What a lone return adds in each sector. In heavy clutter, one miss takes it away again."""
    return (LONE_MISS + (LONE_HIT - LONE_MISS) * reliability.precision) * (not repeated)


@compiled
def add_hits(
    points: np.ndarray, seen: Observation, weights: np.ndarray, tracks: np.ndarray, now: Update
) -> None:
    """Gives each return the evidence of the points that it falls on, and its own on top."""
    (newest, older), (returns, verdicts, _) = neighbours.index_of(points, now.source), seen
    for row in range(len(returns)):
        x, y = returns[row, X], returns[row, Y]
        if returns[row, KIND] == pt.SPARSE:
            cluttered = weights[sector_of(now.fan, x, y)] < DOUBTFUL
            returns[row, KIND] = pt.LONE if cluttered else pt.SURFACE
        lone = returns[row, KIND] == pt.LONE
        low, high = returns[row, pt.LOW] - pt.BAND, returns[row, pt.HIGH] + pt.BAND
        evidence, first_seen = 0.0, now.stamp
        for which in range(neighbours.AROUND):
            old = newest[neighbours.cell_near(x, y, SAME_SURFACE, which)]
            while old >= 0:
                apart = (points[old, X] - x) ** 2 + (points[old, Y] - y) ** 2
                level = points[old, pt.LOW] < high and points[old, pt.HIGH] > low
                if level and apart < (1.5 * SAME_SURFACE) ** 2:
                    evidence = max(evidence, points[old, EVIDENCE])
                    if verdicts[old] <= pt.HIT or lone:  # what has shifted is new again
                        first_seen = min(first_seen, points[old, FIRST_SEEN])
                    if not lone:  # a surface is occupied whatever it falls on
                        break
                old = older[old]
            if evidence == MOST and now.stamp - first_seen >= pt.ESTABLISHED:
                break
        weight = weights[sector_of(now.fan, x, y)] if lone else HIT
        evidence = min(evidence + weight, MOST)
        # In heavy clutter, a few false returns may fall on one spot.
        sure = weight >= DOUBTFUL or now.stamp - first_seen >= pt.ESTABLISHED
        if lone and evidence >= OCCUPIED:
            returns[row, KIND] = pt.SURFACE
        if lone and not (sure and evidence >= OCCUPIED):
            returns[row, EXPIRES] = now.stamp + FLEETING
        for track in range(len(tracks) if returns[row, KIND] == pt.SURFACE else 0):
            apart = (x - tracks[track, X]) ** 2 + (y - tracks[track, Y]) ** 2
            walks = tracks[track, VX] ** 2 + tracks[track, VY] ** 2 > WALKING**2
            if walks and apart < (tracks[track, RADIUS] + LIMB) ** 2:
                returns[row, KIND], returns[row, EXPIRES] = pt.WALKER, now.stamp + FLEETING
        returns[row, SOURCE], returns[row, EVIDENCE] = now.source, evidence
        returns[row, FIRST_SEEN], returns[row, SEEN_AT] = first_seen, now.stamp
        returns[row, pt.ODOMETER], returns[row, pt.SILENT_BEAM] = now.odometer, -1
        returns[row, pt.DOUBTED] = returns[row, pt.BLOCKING] = 0


@inlined
def _works_around(detection: np.ndarray, beam: int, reach: int) -> bool:
    """Whether a beam mostly echoes, or lies in a narrow dead stripe, as behind a post."""
    left = right = 0.0
    for step in range(reach + 1):
        left = max(left, detection[(beam + step) % len(detection)])
        right = max(right, detection[(beam - step) % len(detection)])
    return min(left, right) >= 0.5


@compiled
def subtract_misses(
    points: np.ndarray,
    seen: Observation,
    detection: np.ndarray,
    echoed_at: np.ndarray,
    latest: np.ndarray,
    now: Update,
    tally: Tally,
) -> None:
    """Lowers the points that were missed, and zeroes those that a return takes the place of.

    `latest` holds each source's newest stamp. `tally` is filled with what the sensor's own points
    show of it.
    """
    (returns, verdicts, beams), (lost, failed, votes, false_returns) = seen, tally
    arrivals, body, pose = neighbours.arrivals_of(returns), now.body, now.pose
    stripe = round(2 * BRIDGED_GAP / abs(now.fan.increment))
    for row in range(len(points)):
        own, seen_at = points[row, SOURCE] == now.source, points[row, SEEN_AT]
        # As in OctoMap, a hit outranks a miss: another sensor may see the point right now.
        if verdicts[row] == pt.UNSEEN or (not own and seen_at >= latest[int(points[row, SOURCE])]):
            continue
        x, y, kind, beam = points[row, X], points[row, Y], points[row, KIND], beams[row]
        held, gap = now.stamp - seen_at < now.hold_time and kind != pt.WALKER, math.inf
        if (x - pose[0]) ** 2 + (y - pose[1]) ** 2 < (body.outer_radius + CLOSE + now.margin) ** 2:
            gap = distance_from(body, pose, x, y)
        if verdicts[row] == pt.HIT:
            # Without the hold, each reading that happens to be long would let the robot inch on.
            if own and not (held and gap <= now.margin / 2):
                points[row, EVIDENCE] = 0.0
                if points[row, pt.DOUBTED] and points[row, pt.SILENT_BEAM] < len(votes):
                    votes[int(points[row, pt.SILENT_BEAM])] -= 1
            continue

        silence, before = verdicts[row] == pt.SILENCE, points[row, EVIDENCE]
        moved = neighbours.newest_arrival(arrivals, x, y) > seen_at
        if moved and (not silence or _works_around(detection, beam, stripe)):
            points[row, EVIDENCE] = 0.0  # a new thing has turned up beside it, so it went there
            continue
        # A beam that has not echoed since may have failed, so its silence can only raise a doubt.
        established = is_established(points, row)
        unproven = established and silence and echoed_at[beam] <= seen_at
        glossy = established and not silence and gap < CLOSE
        least = (
            DOUBTFUL if unproven or (glossy and not neighbours.is_beside(returns, x, y)) else 0.0
        )
        least = OCCUPIED if held and before >= OCCUPIED else least
        weight = LONE_MISS if kind == pt.LONE else MISS * (detection[beam] if silence else 1.0)
        if seen_at == points[row, FIRST_SEEN]:  # one sighting, as of a walker's flank, is weak
            weight = max(weight, LONE_MISS)
        points[row, EVIDENCE] = after = max(before - weight, min(least, before))

        if own and kind == pt.LONE and points[row, pt.SILENT_BEAM] < 0:
            false_returns[sector_of(now.fan, x, y)] += 1
            points[row, pt.SILENT_BEAM] = 0
        if own and silence and established:
            lost[beam] |= unproven
            failed[beam] |= before >= OCCUPIED and points[row, pt.SILENT_BEAM] != beam
            votes[beam] += points[row, pt.DOUBTED] and not unproven
            points[row, pt.DOUBTED] = unproven and (after < OCCUPIED or points[row, pt.DOUBTED] > 0)
            points[row, pt.SILENT_BEAM] = beam


@compiled
def prune(points: np.ndarray, now: Update) -> tuple[int, bool]:
    """Moves the points that last to the front and counts them. Also tells if a doubt was settled.

    The body settles a doubt by passing through it, and that frees the doubtful points at hand.
    """
    body, pose, settled, count = now.body, now.pose, False, 0
    for row in range(len(points)):
        if 0 < points[row, EVIDENCE] < OCCUPIED and is_established(points, row):
            settled |= is_within(body, pose, points[row, X], points[row, Y], 0.0)
    for row in range(len(points)):
        x, y, evidence = points[row, X], points[row, Y], points[row, EVIDENCE]
        if evidence < 1e-6 or now.stamp > points[row, EXPIRES]:
            continue
        square = (x - pose[0]) ** 2 + (y - pose[1]) ** 2
        old = now.stamp - points[row, SEEN_AT] > now.memory_time
        if square <= (body.outer_radius + AT_HAND) ** 2:
            freed = settled and evidence < OCCUPIED and is_established(points, row)
            if freed or is_within(now.chassis, pose, x, y, 0.0):
                continue
        elif square > now.radius**2 or (old and evidence < FORGOTTEN):
            continue
        elif old:  # rays may pass over a low thing, so its place must not count as free
            points[row, EVIDENCE] = FORGOTTEN
        for column in range(pt.COLUMNS if count < row else 0):
            points[count, column] = points[row, column]
        count += 1
    return count, settled
