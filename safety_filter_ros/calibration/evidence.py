"""What a fitted drive shows of the base, manoeuvre by manoeuvre."""

import numpy as np

from safety_filter_ros.calibration.fitting import LEAST, MOST, Fit
from safety_filter_ros.calibration.response import STEP

CREEP = 0.06  # m/s; commands up to this probe the deadband
_SUSTAINED = 0.05  # s for which a rate of change must last to count
_MANOEUVRE = 2.0  # s; the drive is judged in pieces of this length
_SHARP_TIMING = 0.02  # s, the standard error under which a piece tells its own delay
_LEAST_TURN = 0.15  # rad/s
_HELD = 0.5  # s
_QUICKEST_WHEELS = 0.03  # s; no motor and encoder answer a command sooner


def steepest(values: np.ndarray, towards_zero: bool) -> float:
    """Returns the highest lasting acceleration of one of the model's velocities."""
    steps = round(_SUSTAINED / STEP)
    growth = np.abs(values[steps:]) - np.abs(values[:-steps])
    return float(np.max(-growth if towards_zero else growth, initial=0.0)) / _SUSTAINED


def largest_steps(fit: Fit) -> tuple[float, float]:
    """The most by which a speed command lay below the base's speed, and above it, m/s."""
    speeds, top = fit.motion.speeds, fit.response.top_speed
    leads = (fit.replay.speeds.clip(-top, top) - speeds) * np.sign(speeds)
    return float(np.minimum(-leads, np.abs(speeds)).max()), float(leads.max())


def may_be_open_loop(fit: Fit) -> bool:
    """Whether odometry that only repeats the commands would look the same.

    It jumps with each command, or follows a controller's ramp with no delay and no lag.
    """
    response, drive = fit.response, fit.replay.drive
    if response.delay + response.speed_lag < _QUICKEST_WHEELS:
        return True

    def echoes(lag: float, **ranges: tuple[float, float]) -> bool:
        lags, exact = (LEAST.speed_lag, lag), (0.99, 1.01)
        return fit.allows(speed_lag=lags, turn_lag=lags, turn_gain=exact, **ranges)

    blur = max(float(np.median(drive.ends - drive.starts)), _QUICKEST_WHEELS)
    jump = min(float(np.abs(fit.motion.speeds).max()) / blur, MOST.accel / 2), MOST.accel
    at_once = LEAST.delay, _QUICKEST_WHEELS + fit.noises[0].jitter
    return echoes(blur / 4, accel=jump, decel=jump) or echoes(_QUICKEST_WHEELS / 3, delay=at_once)


def confirmed_share(fit: Fit, turning: bool, towards_zero: bool) -> float:
    """Returns the share of the model's highest accelerations that the odometry confirms."""
    measured, expected = _growth(fit, turning) * (-1 if towards_zero else 1)
    if expected.max() <= 0.0:
        return 0.0
    hard = expected >= 0.5 * expected.max()
    noise = np.quantile(np.abs(measured - expected), 0.8) * np.sqrt(hard.sum())
    return float(np.clip((measured[hard].sum() + noise) / expected[hard].sum(), 0.0, 1.0))


def steepest_measured_rise(fit: Fit) -> float:
    """Returns the highest measured acceleration less noise, m/s^2. The fit smooths it."""
    rises, expected = _growth(fit, turning=False)
    hard = expected >= 0.7 * expected.max()
    noise = np.quantile(np.abs(rises - expected), 0.8)
    return float(np.quantile(rises[hard], 0.9) - noise) if hard.any() else 0.0


def delay_errors(fit: Fit) -> np.ndarray:
    """Returns by how much each piece of the drive lags the fit, beyond its noise."""
    replay, response, nudge = fit.replay, fit.response, 0.01
    early, late = (
        replay.predicted(response._replace(delay=response.delay + shift))
        for shift in (-nudge, nudge)
    )
    pieces = (replay.drive.times // _MANOEUVRE).astype(int)
    found = []
    for slopes, errors in zip((late - early) / (2 * nudge), fit.errors, strict=True):
        noise = max(np.quantile(np.abs(errors), 0.8), 1e-3)
        errors = errors.clip(-8 * noise, 8 * noise)
        information = np.bincount(pieces, slopes**2)
        sharp = information > (noise / _SHARP_TIMING) ** 2
        shifts = np.bincount(pieces, slopes * errors)[sharp] / information[sharp]
        unexplained = (np.abs(shifts) - noise / np.sqrt(information[sharp])).clip(0.0)
        found.append(np.copysign(unexplained, shifts))
    return np.concatenate(found)


def late_answers(fit: Fit, latest: float) -> dict[float, float]:
    """Returns the start and the delay of each piece that came clearly after `latest`."""
    replay, drive = fit.replay, fit.replay.drive
    pieces = (drive.times // _MANOEUVRE).astype(int)
    delays = np.r_[fit.response.delay, latest + np.arange(0.0, 0.5, 0.025)]
    measured = np.array([drive.speeds, drive.turn_rates])
    noise = np.quantile(np.abs(fit.errors), 0.8, axis=1, keepdims=True).clip(1e-3)
    errors = (measured - replay.predicted(fit.response._replace(delay=d)) for d in delays.tolist())
    costs = np.array([np.bincount(pieces, ((error / noise) ** 2).sum(axis=0)) for error in errors])
    best, at_fit = delays[costs.argmin(axis=0)], costs[0]
    clear = (best > latest) & (costs.min(axis=0) < at_fit / 2) & (at_fit > 6 * np.bincount(pieces))
    return {float(piece * _MANOEUVRE): float(best[piece]) for piece in np.flatnonzero(clear)}


def turn_gains(fit: Fit, max_speed: float) -> list[float]:
    """The measured over the commanded turn, in each stretch where the turn has settled.

    Wheels at their top speed cut a turn short. That counts only as far as `max_speed` allows it.
    """
    replay, drive, delay = fit.replay, fit.replay.drive, fit.response.delay
    turns = replay.measured(replay.turns, delay)
    if replay.wheelbase:
        asked = drive.speeds * np.tan(turns) / replay.wheelbase
    else:
        speeds = np.abs(replay.measured(replay.speeds, delay))
        swing, top = fit.response.half_track * np.abs(turns), fit.response.top_speed
        recorded, filtered = (
            np.maximum(v + swing, top) for v in (speeds, speeds.clip(0, max_speed))
        )
        asked = turns * filtered / recorded
    modelled = replay.measured(fit.motion.turns, delay)
    changing = np.abs(np.gradient(modelled, drive.times)) > 0.5 * np.abs(modelled)
    settled = ~changing & (np.abs(asked) >= _LEAST_TURN)
    return [
        float(drive.turn_rates[stretch].sum() / asked[stretch].sum())
        for stretch in _stretches(fit, settled * np.sign(asked))
    ]


def creeping(fit: Fit) -> tuple[list[float], list[float]]:
    """The slow, straight commands that the base ignored, and those that it followed."""
    replay, delay = fit.replay, fit.response.delay
    asked = np.abs(replay.measured(replay.speeds, delay))
    straight = np.abs(replay.measured(replay.turns, delay)) < _LEAST_TURN
    slow = straight & (asked > 1e-3) & (asked <= 3 * CREEP) & (abs(fit.predicted[0]) < 1.5 * asked)
    ignored: list[float] = []
    followed: list[float] = []
    for stretch in _stretches(fit, slow * np.ceil(asked.round(6) / 0.01)):
        command = float(asked[stretch].mean())
        moved = abs(replay.drive.speeds[stretch].mean()) > 0.25 * command
        (followed if moved else ignored).append(command)
    return ignored, followed


def _growth(fit: Fit, turning: bool) -> np.ndarray:
    """(2, windows - 2) how fast a velocity's size grew: as measured, and as fitted."""
    drive, (speeds, turn_rates) = fit.replay.drive, fit.predicted
    sizes = np.abs([drive.turn_rates, turn_rates] if turning else [drive.speeds, speeds])
    return (sizes[:, 2:] - sizes[:, :-2]) / (drive.times[2:] - drive.times[:-2])


def _stretches(fit: Fit, labels: np.ndarray) -> list[np.ndarray]:
    """The windows of each run of one label other than 0, if it lasts."""
    drive = fit.replay.drive
    runs = np.split(np.arange(len(labels)), np.flatnonzero(np.diff(labels)) + 1)
    return [r for r in runs if labels[r[0]] and drive.ends[r[-1]] - drive.starts[r[0]] >= _HELD]
