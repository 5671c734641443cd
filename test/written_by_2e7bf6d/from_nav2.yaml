# From nav2_params.yaml. Start it with:
#   ros2 launch safety_filter_ros nav2.launch.py params_file:=out/safety_filter.yaml node_name:=collision_monitor odom:=wheels/odom cmd_vel_in:=cmd_vel_smoothed cmd_vel_out:=cmd_vel
# Changed or left out:
# - collision_monitor.source_timeout: 5 s became 1 s: with a dead sensor the robot would drive on for 5 s. Set sensor_timeout if a sensor is slower
# - collision_monitor.Body: became the filter itself, which goes by braking distance and not by time
# - velocity_smoother.max_decel: left out: what the smoother asks for is often more than the base can do
# - velocity_smoother.max_velocity: left out: the robot's own limits are given
# - velocity_smoother.min_velocity: left out: the robot's own limits are given
/**:
  ros__parameters:
    robot.model: "diff_drive"
    robot.radius: 0.25
    robot.max_speed: 0.306
    robot.max_reverse_speed: 0.306
    robot.max_turn_rate: 1.9
    robot.max_accel: 1.0
    robot.max_decel: 0.6
    robot.max_turn_accel: 3.2
    robot.latency: 0.1
    base_frame: "base_link"
    idle_zeros: 1.0
    state_topic: "monitor_state"
    scan_topics: ["scan"]
    cloud_topics: ["depth"]
    range_topics: ["sonar"]
    sensor_timeout: 1.0
    sources.depth.timeout: 0.3
    obstacles.min_height: 0.1
    obstacles.max_height: 0.5
    zones.Slow.action: "slowdown"
    zones.Slow.enabled: true
    zones.Slow.radius: 1.5
    zones.Slow.slowdown_ratio: 0.5
    zones.Slow.display_topic: "Slow"
    zones.Way.action: "stop"
    zones.Way.enabled: true
    zones.Way.velocity_polygons: ["ahead"]
    zones.Way.holonomic: true
    zones.Way.ahead.points: "[[0.4, 0.2], [0.4, -0.2], [0.0, 0.0]]"
    zones.Way.ahead.linear_min: 0.0
    zones.Way.ahead.linear_max: 1.0
    zones.Way.ahead.theta_min: -1.0
    zones.Way.ahead.theta_max: 1.0
    zones.mast.action: "exclude"
    zones.mast.enabled: true
    zones.mast.radius: 0.1
    zones.mast.sources: ["depth"]
    footprint_topic: "local_costmap/published_footprint"
    footprint_may_shrink: false
    robot.footprint: ""
