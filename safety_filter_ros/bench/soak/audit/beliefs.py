"""Checks the verifier's bounds on the motion, the command that was sent, and the stated epsilon."""

import numpy as np

from safety_filter_ros.decision.problem import RobotProblem
from safety_filter_ros.runtime.supervisor import Report, Supervisor
from safety_filter_ros.sim.base import OMEGA, STEERING, TIME, VX, VY
from safety_filter_ros.verify import tube as tubes
from safety_filter_ros.verify import verifier

AXES = ("forward speed", "sideways speed", "turn rate")
# The bounds cut a lag's endless tail short. These cover what guarantees.md says that this hides.
RATE_TOLERANCE = np.array([0.035, 0.035, 0.06])  # m/s, and rad/s or 1/m
SUM_TOLERANCE = np.array([0.01, 0.01, 0.02])  # m and rad
FIRST_DRAWS, MORE_DRAWS = 20, 400


def motion_outside_bounds(
    problem: RobotProblem, plan: np.ndarray, states: np.ndarray, now: float, wheelbase: float
) -> str | None:
    """Compare the true `states`, from the odometry's stamp until rest, with the verifier's bounds.

    `now` is the tick's time on the clock of `states`. `wheelbase` is 0 unless it is a car.
    """
    bases = problem.geometry.bases
    tube = tubes.tube_of(bases, plan, problem.law.dt, problem.geometry.turn_error)
    ends = np.arange(1, len(tube) + 1) - tubes.steps_in_flight(bases)
    times = now + np.r_[bases.stamp, bases.family.earliest + ends * tubes.step_time(bases.family)]
    rates = states[:, [VX, VY, OMEGA]]
    if wheelbase:
        rates[:, 2] = np.tan(states[:, STEERING]) / wheelbase
    steps = (rates[1:] + rates[:-1]) / 2 * np.diff(states[:, TIME])[:, None]
    sums = np.vstack([np.zeros(3), steps.cumsum(axis=0)])
    true = np.column_stack([np.interp(times, states[:, TIME], column) for column in sums.T])
    low, high, seconds = tube[:, tubes.LOW], tube[:, tubes.HIGH], np.diff(times)[:, None]

    covered = np.diff(true, axis=0)
    excess = np.maximum(low - covered, covered - high) - RATE_TOLERANCE * seconds
    excess[times[1:] > states[-1, TIME]] = 0.0
    if excess.max() > 1e-4:
        row, axis = np.argwhere(excess > 1e-4)[0]
        value, least, most = (part[row, axis] / seconds[row, 0] for part in (covered, low, high))
        name = "curvature" if wheelbase and axis == 2 else AXES[axis]
        return (
            f"{times[row] - now:+.2f} s from the tick, the {name} is {value:.3f}, "
            f"and the bounds are {least:.3f} to {most:.3f}"
        )
    covered = np.vstack([true[1:-1], sums[-1]]) - true[0]
    excess = np.maximum(low.cumsum(axis=0) - covered, covered - high.cumsum(axis=0))
    excess[:, 2] *= not wheelbase  # the integral of a curvature over time means nothing
    if (excess > SUM_TOLERANCE).any():
        axis = int((excess / SUM_TOLERANCE).max(axis=0).argmax())
        return f"the integral of the {AXES[axis]} is {excess[:, axis].max():.3f} out of its bounds"
    return None


def unverified_command(report: Report, problem: RobotProblem, plan: np.ndarray) -> str | None:
    """Check that the command is the start of `plan`, and ask the verifier about that again."""
    if report.command != tuple(plan[0].tolist()):
        return f"{report.command} was sent, and {plan[0].tolist()} was verified"
    # A repaired backup may lose half the margin, and leaves no room for `turn_error`.
    floor = -problem.margin / 2 - 1e-6 if is_repaired(report) else -1e-9
    geometry = (
        problem.geometry._replace(turn_error=0.0) if is_repaired(report) else problem.geometry
    )
    if (slack := verifier.slack(problem.law, problem.motion, plan, geometry, floor)) < floor:
        return f"the plan that was sent falls {-slack:.3g} m short"
    return None


def is_repaired(report: Report) -> bool:
    return "braking hard" in report.reason


def wrong_epsilon(supervisor: Supervisor, report: Report) -> str | None:
    """Put fresh draws to the verifier alone, after an override for want of a hard backup."""
    if report.state != "intervene" or "no way to stop" not in report.reason:
        return None
    epsilon, (problem, _) = supervisor.sample(report).epsilon, supervisor.filter.latest

    def accepted_share(draws: int) -> float:
        plans = supervisor.filter.fresh_plans(draws)
        return sum(problem.checked(plan) is not None for plan in plans) / draws

    if epsilon < 1 and accepted_share(FIRST_DRAWS) > epsilon / 2:
        # Four standard deviations, so that a million ticks raise no false alarm.
        noise = 4 * (epsilon * (1 - epsilon) / MORE_DRAWS) ** 0.5
        if (share := accepted_share(MORE_DRAWS)) > epsilon + noise:
            return f"epsilon is {epsilon:.2f}, and the verifier accepts {share:.0%} of fresh draws"
    return None
