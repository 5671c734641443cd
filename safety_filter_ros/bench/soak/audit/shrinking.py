"""Makes a failing scene as short and plain as it can be while the same check still fails."""

from collections.abc import Iterator
from dataclasses import replace

from safety_filter_ros.bench.soak.audit.auditor import Violation, audit
from safety_filter_ros.bench.soak.audit.scene import Scene, Step
from safety_filter_ros.errors import InputError

MOST_RUNS = 150
# The true base was drawn to fit these, so a scene without them would no longer be fair.
DESCRIBE_THE_ROBOT = ("robot.", "scan_topics", "cloud_topics", "range_topics", "footprint_")
PLAIN = {"turn_gain": 1.0, "steering": 0.0, "odometry_delay": 0}


def shrunk(scene: Scene, violation: Violation) -> tuple[Scene, Violation]:
    scene, tried, runs = _until(scene, violation.tick), 0, 0
    while runs < MOST_RUNS and tried < len(simpler := list(_simpler(scene))):
        runs += 1
        if found := _violation(simpler[tried], violation.check):
            scene, violation = _until(simpler[tried], found.tick), found
        else:
            tried += 1
    return scene, violation


def _violation(scene: Scene, check: str) -> Violation | None:
    try:
        return next((found for found in audit(scene).violations if found.check == check), None)
    except InputError:  # the parameters that are left do not go together
        return None


def _until(scene: Scene, tick: int) -> Scene:
    """Cut the scene after the tick with this number."""
    steps: list[Step] = []
    for step in scene.steps:
        if tick >= 0:
            steps.append(replace(step, ticks=min(step.ticks, tick + 1)))
            tick -= step.ticks * (step.action != "miss tick")
    return replace(scene, steps=steps)


def _simpler(scene: Scene) -> Iterator[Scene]:
    """Yield scenes that each differ in one way, with the largest cuts first."""
    steps = scene.steps
    for index in range(len(steps) - 1):
        yield replace(scene, steps=steps[:index] + steps[index + 1 :])
    for name in "circles", "walls":
        things = getattr(scene, name)
        for parts in 1, 2, 4, 8:
            size = -(-len(things) // parts)
            for start in range(0, len(things), size) if len(things) >= parts else ():
                yield replace(scene, **{name: things[:start] + things[start + size :]})
    for index, step in enumerate(steps[:-1]):
        if step.ticks > 3:
            shorter = replace(step, ticks=step.ticks // 2)
            yield replace(scene, steps=[*steps[:index], shorter, *steps[index + 1 :]])
    for name in scene.parameters:
        if not name.startswith(DESCRIBE_THE_ROBOT):
            rest = {key: value for key, value in scene.parameters.items() if key != name}
            yield replace(scene, parameters=rest)
    for name, value in PLAIN.items():
        if getattr(scene, name) != value:
            yield replace(scene, **{name: value})  # type: ignore[arg-type]
