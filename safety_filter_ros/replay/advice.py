"""Tries each likely remedy on the same recording, and advises only those that help."""

import re
from collections import Counter
from dataclasses import replace

from safety_filter_ros.errors import InputError
from safety_filter_ros.replay.bag import Bag
from safety_filter_ros.replay.playback import play
from safety_filter_ros.replay.record import Record, Tick
from safety_filter_ros.replay.remedies import Remedy
from safety_filter_ros.replay.survey import Survey
from safety_filter_ros.runtime.settings import Settings

LEAST_GAIN = 0.1  # of the ticks that a remedy is meant to free


def causes(record: Record) -> dict[str, int]:
    """The ticks of each cause, the commonest first."""
    return dict(Counter(_label(tick) for tick in record.ticks if tick.intervening).most_common())


def tried(bag: Bag, found: Survey, record: Record, remedy: Remedy) -> str | None:
    """Replays with the remedy, and returns the shares before and after if it helps."""
    changed = replace(found, motion=remedy.motion or found.motion)
    try:
        settings = Settings.from_parameters(found.parameters | remedy.parameters)
    except InputError:  # it does not go with the user's other settings
        return None
    after = play(bag, changed, settings, "trying a remedy")
    overridden = [own.overridden_share() or 0.0 for own in (record, after)]
    slowed = [own.limited_share() for own in (record, after)]
    shares = "overridden {:.1%} -> {:.1%}".format(*overridden)
    if overridden[1] < (1 - LEAST_GAIN) * overridden[0]:
        return f"{shares}: {remedy.text}"
    if slowed[1] + overridden[1] < (1 - LEAST_GAIN) * (slowed[0] + overridden[0]):
        return f"{shares}, slowed {slowed[0]:.1%} -> {slowed[1]:.1%}: {remedy.text}"
    return None


def about_held_commands(found: Survey, record: Record, settings: Settings) -> str | None:
    """Replay repeats a command for as long as the base held it. The live filter would not."""
    timeout, holds = settings.command_timeout, found.holds.seconds.values()
    if not (cut := sum(max(seconds - timeout, 0.0) for seconds in holds)):
        return None
    driving = max(record.period * sum(any(tick.recorded) for tick in record.ticks), cut)
    return (
        f"the base holds a command for up to {max(holds):.1f} s, and the live filter stops after "
        f"command_timeout ({timeout:g} s), which is {cut / driving:.0%} of this drive: have the "
        "sender repeat its command, as this replay did, or raise command_timeout"
    )


def _label(tick: Tick) -> str:
    if tick.cause:
        return " of ".join(filter(None, (tick.cause.kind, tick.cause.source)))
    return f"{tick.state}: {re.split(r'[;,]|: its latest', tick.reason)[0]}"
