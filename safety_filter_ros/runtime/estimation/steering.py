"""Where a car's wheels point. Odometry shows that only while the car rolls."""

from safety_filter_ros.models.arithmetic import Triple, clip

ROLLING = 0.3  # m/s from which the turn rate over the speed is taken for the curvature
STANDING = 0.05  # m/s under which that ratio is not even a guess
TURN_RATE_NOISE = 0.03  # rad/s


def estimate(
    filtered: float, measured: Triple, allowed: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    """Return a guess at the curvature, and the interval that holds it, in 1/m.

    `measured` is the odometry's motion, `filtered` is its curvature with the noise smoothed out,
    and `allowed` is the interval that follows from the commands alone.
    """
    (right, left), speed, curvature = allowed, abs(measured[0]), measured[2]
    if speed >= ROLLING:
        return filtered, (filtered, filtered)
    if speed < STANDING:
        return clip(0.0, right, left), allowed
    noise = TURN_RATE_NOISE / speed
    if right <= curvature + noise and left >= curvature - noise:
        right, left = max(right, curvature - noise), min(left, curvature + noise)
    return clip(curvature, right, left), (right, left)
