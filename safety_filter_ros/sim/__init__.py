"""A planar simulator. It judges the filter, so it shares no geometry or dynamics with it."""

from safety_filter_ros.sim.faults import Faults
from safety_filter_ros.sim.lidar import Lidar
from safety_filter_ros.sim.loop.drivers import HostileDriver, PurePursuit, Rammer, RandomDriver
from safety_filter_ros.sim.loop.goal_seeker import GoalSeeker
from safety_filter_ros.sim.robot import Robot
from safety_filter_ros.sim.simulator import Contact, Simulator
from safety_filter_ros.sim.worlds.crowd import Crowd
from safety_filter_ros.sim.worlds.map_file import load_map
from safety_filter_ros.sim.worlds.track_file import load_tracks
from safety_filter_ros.sim.worlds.world import World
from safety_filter_ros.sim.worlds.world_file import load_world

__all__ = [
    "Contact",
    "Crowd",
    "Faults",
    "GoalSeeker",
    "HostileDriver",
    "Lidar",
    "PurePursuit",
    "Rammer",
    "RandomDriver",
    "Robot",
    "Simulator",
    "World",
    "load_map",
    "load_tracks",
    "load_world",
]
