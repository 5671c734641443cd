/**:
  ros__parameters:
    robot:
      model: omni
      footprint: "[[0.48, 0.4], [-0.48, 0.4], [-0.48, -0.4], [0.48, -0.4]]"
      max_speed: 1.1
      max_reverse_speed: 1.1
      max_lateral_speed: 1.1
      max_turn_rate: 2.0
      max_accel: 2.5
      max_decel: 1.0
      max_turn_accel: 1.0
      latency: 0.1
