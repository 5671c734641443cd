"""Names each setting that bears on motion, outline or sensing, and that nothing has used."""

import re

from safety_filter_ros.runtime.nav2.document import Document, Section

_NOT_NEEDED = {
    "odom_frame_id": "the odometry's messages name their frame",
    "transform_tolerance": "the filter never waits for a transform; a reading waits for its own",
    "base_shift_correction": "readings are always moved by the odometry since their stamp",
    "use_realtime_priority": "start the node under chrt for that",
    "use_sim_time": "give use_sim_time to the launch file",
    "bond_heartbeat_period": "the filter's bond beats five times a second",
}
_NODES = (
    *("controller_server", "velocity_smoother", "planner_server", "behavior_server"),
    *("recoveries_server", "docking_server", "following_server", "collision_detector"),
    *("local_costmap", "global_costmap"),
)
# The first pattern that a setting's name has gives the reason.
_REASONS = {
    r"critic|weight|penalty|sample|_std$|tolerance|checker|visuali|publish|external_detection": "",
    r"acc|decel|jerk|\ba[xyz]_m": "it limits Nav2's commands, and not what the base can do",
    r"deadband": "it shapes Nav2's commands; robot.deadband is that of the base",
    r"vel|speed|(v[xy]|wz|v_linear|v_angular)_m|turning|wheelbase|motion_model|revers|backward"
    r"|rotat|delay|holonom|steer": "it shapes Nav2's commands, which the filter takes as they come",
    r"footprint|robot_radius|polygons": "the filter guards one outline, taken from elsewhere",
    r"range|_height|[_.]z$|fov|persistence|decay|clearing|inf_is|sensor|source|topics?$|update_rate"
    r"|filter|threshold$|\.phi$|cone|voxel|intensity"
    r"|model_type": "the filter judges each reading by its own rules",
}


def name_the_rest(document: Document, monitor: Section | None) -> None:
    for section in (document.section(node, shared=False) for node in _NODES):
        for key in section.unread():
            reasons = (why for words, why in _REASONS.items() if re.search(words, key.lower()))
            if why := next(reasons, ""):
                section.leave_out(key, why)
    if monitor is None:
        return
    for key, why in _NOT_NEEDED.items():
        if key in monitor.unread():
            monitor.leave_out(key, why)
    used = {key.partition(".")[0] for key in monitor.taken}
    for key in monitor.unread():
        block, dot, _ = key.partition(".")
        if dot and block not in used:
            monitor.note(block, "left out: no list of polygons, sources or exclusion zones has it")
        else:
            monitor.note(key, "left out: it has no effect here")
