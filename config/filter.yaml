# Copy this file, put in your robot's figures, and start with
#   ros2 launch safety_filter_ros filter.launch.py params_file:=my_robot.yaml
# `safety-filter calibrate` fits them from a recording, and docs/parameters.md lists every parameter.
/**/safety_filter:
  ros__parameters:
    base_frame: base_link
    scan_topics: [scan]
    intervention: steer
    robot:
      model: diff_drive
      footprint: "[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]"
      max_speed: 0.5
      max_reverse_speed: 0.2
      max_turn_rate: 1.0
      max_accel: 1.0
      max_decel: 0.5
      max_turn_accel: 2.0
      latency: 0.15
