/**:
  ros__parameters:
    robot:
      model: diff_drive
      footprint: "[[0.5, 0.345], [-0.5, 0.345], [-0.5, -0.345], [0.5, -0.345]]"
      max_speed: 1.0
      max_reverse_speed: 1.0
      max_turn_rate: 2.0
      max_accel: 3.0
      max_decel: 1.0
      max_turn_accel: 3.0
      latency: 0.1
