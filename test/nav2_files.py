"""A small parameter file in Nav2's spelling."""

TEXT = """\
# For a small robot.
controller_server:
  ros__parameters:
    odom_topic: wheels/odom
local_costmap:
  local_costmap:
    ros__parameters:
      robot_base_frame: base_link
      robot_radius: 0.25
      footprint: "[]"
      plugins: [marks]
      marks:
        observation_sources: lidar depth
        lidar: {topic: <robot_namespace>/lidar}
        depth: {topic: depth, data_type: PointCloud2, max_obstacle_height: 1.2}
velocity_smoother:
  ros__parameters:
    max_velocity: [0.7, 0.0, 1.1]
    min_velocity: [-0.4, 0.0, -1.3]
    max_decel: [-9.0, 0.0, -9.0]
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    state_topic: monitor_state
    source_timeout: 5.0
    polygons: [Slow, Body]
    Slow:
      type: circle
      radius: 1.5
      action_type: slowdown
      slowdown_ratio: 0.5
      visualize: true
    Body:
      type: polygon
      action_type: approach
    observation_sources: [lidar]
    lidar:
      topic: scan
"""


def nav2_file(folder, *changes):
    """Each change is the old text and the new."""
    text = TEXT
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (path := folder / "nav2_params.yaml").write_text(text)
    return path
