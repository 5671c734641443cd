"""Notes what the filter did to the driver's command, and gives control back without a jolt."""

import math

import numpy as np

from safety_filter_ros.decision import tuning
from safety_filter_ros.decision.result import Choice, Reason
from safety_filter_ros.decision.steering import deviation
from safety_filter_ros.decision.tick import Tick
from safety_filter_ros.models.arithmetic import Triple, clip
from safety_filter_ros.models.robot import REST, speed_of


def remember(tick: Tick, choice: Choice) -> None:
    """Bring the memory up to date with what this tick sends."""
    problem, memory, asked, dt = tick.problem, tick.memory, tick.asked, tick.problem.law.dt
    sent = problem.robot.asked_twist(problem.motion, tuple(choice.plan[0].tolist()))
    reason = None if problem.creeping else choice.reason
    memory.nominal, memory.reason = tick.nominal, reason

    # Each of these lasts for as long as the command would be a jolt.
    speed, step = max(speed_of(sent), speed_of(problem.velocity)), tuning.EASING * dt
    against = abs(deviation.added_turn(sent[2], asked[2])) > tuning.OPPOSING * speed_of(sent)
    against |= memory.steered_against and _jolt(tick, (*tick.command[:2], sent[2])) > 2 * step
    held_up = speed < tuning.HELD_UP * speed_of(asked)
    held_up |= memory.held_up and _jolt(tick, sent) > step
    memory.steered_against = against and choice.status != "pass"
    memory.held_up = problem.creeping or (held_up and choice.status != "pass")

    memory.deviation = deviation.after_tick(memory.deviation, sent[2], asked[2], dt)
    if reason is Reason.DETOUR or (speed < tuning.STILL_SPEED and asked == REST):
        memory.deviation = 0.0  # the driver has asked for the turn, or has accepted the new heading
    elif speed < tuning.STILL_SPEED or not tick.steers:
        memory.deviation = clip(memory.deviation, -tick.max_deviation, tick.max_deviation)


def next_step(tick: Tick) -> Triple | None:
    """Return the next command on the way back to the driver's, or None if that may follow."""
    sent, command, memory = tick.problem.previous, tick.command, tick.memory
    if not memory.opposed or sent is None:
        return None
    if sent[0] * command[0] + sent[1] * command[1] < 0 or speed_of(command) < speed_of(sent):
        return None  # a driver who backs off is followed at once
    # The driver's new steering is added at once. So the gap only closes, and cannot oscillate.
    sent = sent[0], sent[1], sent[2] + tick.nominal[2] - memory.nominal[2]
    jolt, step = _jolt(tick, sent), tuning.EASING * tick.problem.law.dt
    if jolt <= step:
        return None
    forward, sideways, turn = (sent + np.subtract(command, sent) * (step / jolt)).tolist()
    return tick.problem.robot.bound((forward, sideways, turn))


def _jolt(tick: Tick, sent: Triple) -> float:
    """Return the change from `sent` to the command, in m/s."""
    swing = (tick.command[2] - sent[2]) * speed_of(tick.problem.velocity) * tuning.JOLT_TIME
    return math.hypot(tick.command[0] - sent[0], tick.command[1] - sent[1], swing)
