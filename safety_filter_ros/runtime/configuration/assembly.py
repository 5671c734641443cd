"""The robot and the filter that the settings describe."""

import inspect
import json

from safety_filter_ros.decision.filter import CommandFilter
from safety_filter_ros.decision.options import MAX_SAMPLES, Options
from safety_filter_ros.errors import InputError
from safety_filter_ros.models.car import Car
from safety_filter_ros.models.diff_drive import DiffDrive
from safety_filter_ros.models.family import Family
from safety_filter_ros.models.omni import Omni
from safety_filter_ros.models.robot import Robot
from safety_filter_ros.runtime.settings import Settings
from safety_filter_ros.sampling.bounds import sample_size
from safety_filter_ros.sampling.samplers import CEM, SVMPC

MODELS = {"diff_drive": DiffDrive, "omni": Omni, "car": Car}


def build_robot(settings: Settings) -> Robot:
    kind = MODELS[settings.robot.model]
    names = inspect.signature(kind).parameters
    values = {name: getattr(settings.robot, name) for name in names if name != "dt"}
    values["footprint"] = json.loads(values["footprint"] or "[]")
    try:
        return kind(1 / settings.control_rate, **values)
    except InputError as error:
        raise InputError(f"robot.{error}") from None


def build_filter(settings: Settings) -> CommandFilter:
    return CommandFilter(build_robot(settings), _options(settings))


def same_filter(first: Settings, second: Settings) -> bool:
    return (first.robot, _options(first)) == (second.robot, _options(second))


def _options(settings: Settings) -> Options:
    samples = settings.samples or sample_size(settings.epsilon, settings.beta)
    if samples > MAX_SAMPLES:
        raise InputError(f"epsilon and beta need {samples} samples; the limit is {MAX_SAMPLES}")
    sampler = SVMPC() if settings.sampler == "svmpc" else CEM()
    options = Options(*(getattr(settings, name) for name in Options._fields))
    return options._replace(horizon=settings.horizon or None, samples=samples, sampler=sampler)


def build_family(settings: Settings) -> Family:
    robot = settings.robot
    return build_robot(settings).family._replace(
        earliest=max(robot.latency - robot.latency_spread, 0.0),
        latest=robot.latency + robot.latency_spread,
        lag=robot.lag,
        min_turn_gain=robot.min_turn_gain,
        max_turn_gain=robot.max_turn_gain,
    )
