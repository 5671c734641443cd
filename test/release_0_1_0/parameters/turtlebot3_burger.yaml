/**:
  ros__parameters:
    robot:
      model: diff_drive
      footprint: "[[0.04, 0.09], [-0.105, 0.09], [-0.105, -0.09], [0.04, -0.09]]"
      max_speed: 0.22
      max_reverse_speed: 0.22
      max_turn_rate: 2.84
      max_accel: 5.0
      max_decel: 1.0
      max_turn_accel: 3.2
      latency: 0.1
