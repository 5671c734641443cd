"""Sums up why a replay was overridden, and which settings are worth changing."""

import math
import re
from collections import Counter

import numpy as np

from safety_filter_ros.replay.record import Record, Tick

COMMON = 0.05  # the share of the active ticks from which a cause earns advice
RIDES_ALONG, DRIVEN = 0.05, 0.5  # m that a part of the robot strays, while the robot goes this far
_NAMES_A_SETTING = re.compile(r"\b(robot|obstacles|sources)\.\S|\w_timeout")


def causes(record: Record) -> dict[str, int]:
    """The ticks of each cause, the commonest first."""
    return dict(Counter(_label(tick) for tick in record.ticks if tick.intervening).most_common())


def settings_to_change(record: Record) -> list[str]:
    active = [tick for tick in record.ticks if tick.state != "idle"]
    faults = [tick.reason for tick in active if tick.state == "fault"]
    named = [part for reason in faults for part in _per_source(reason)] + record.warnings()
    advice = {_kind(text): text for text in named if _NAMES_A_SETTING.search(text)}
    found = list(advice.values())
    for topic, age in _longest_stalls(faults).items():
        if not any(text.startswith(f"{topic} is stale") for text in found):
            setting = "odom_timeout" if topic == "odom" else "sensor_timeout"
            found.append(
                f"{topic} stalled for up to {age:.1f} s: mend its link, or raise {setting}"
            )

    def common(kind: str) -> list[Tick]:
        ticks = [tick for tick in active if tick.cause and tick.cause.kind == kind]
        return ticks if len(ticks) > COMMON * len(active) else []

    if common("unseen space") or sum("creeping" in t.reason for t in active) > COMMON * len(active):
        found.append(
            "the robot often drives where no sensor looks: add one, raise creep_speed, or set "
            "obstacles.watch_unseen to false"
        )
    if ticks := common("return") + common("too near"):
        found.append(_about_returns(ticks))
    if common("remembered point"):
        found.append(
            "remembered points are often in the way: check the sensor's mount, and fit "
            "sources.NAME.stamp_offset with `safety-filter calibrate`"
        )
    if common("track"):
        found.append("people are often in the way: obstacles.velocity_uncertainty sets their room")
    return found


def _longest_stalls(reasons: list[str]) -> dict[str, float]:
    stalls = re.findall(r"(\S+) is stale: its latest stamp is ([\d.]+) s", " ".join(reasons))
    ordered = sorted((float(age), topic) for topic, age in stalls if topic != "cmd_vel")
    return {topic: age for age, topic in ordered}


def _about_returns(ticks: list[Tick]) -> str:
    """A return that keeps its place beside a moving robot is a part of it."""
    blocked = [(tick.pose, tick.cause) for tick in ticks if tick.cause]
    around = np.array([math.dist(p[:2], c.place) * np.exp(1j * c.bearing) for p, c in blocked])
    usual = complex(np.median(around.real), np.median(around.imag))
    there = np.abs(around - usual) < RIDES_ALONG
    places = np.array([pose[:2] for pose, _ in blocked])[there]
    if there.mean() > 0.5 and np.ptp(places, axis=0).max() > DRIVEN:
        return (
            f"a return rides along at x = {usual.real:.2f}, y = {usual.imag:.2f}: put it inside "
            f"robot.footprint, or in sources.{blocked[0][1].source}.blind_sectors"
        )
    return (
        "the robot often came nearer to things than it could stop: check robot.footprint and "
        "margin, and fit the base's figures with `safety-filter calibrate`"
    )


def _label(tick: Tick) -> str:
    if tick.cause:
        return " of ".join(filter(None, (tick.cause.kind, tick.cause.source)))
    return f"{tick.state}: {re.split(r'[;,]|: its latest', tick.reason)[0]}"


def _per_source(reason: str) -> list[str]:
    return re.split(r"; (?=\S+(?::| is stale))", reason)


def _kind(text: str) -> str:
    return re.sub(r"[\d.]+", "", text)
