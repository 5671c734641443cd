/**:
  ros__parameters:
    robot:
      model: diff_drive
      footprint: "[[0.077, 0.153], [-0.205, 0.153], [-0.205, -0.153], [0.077, -0.153]]"
      max_speed: 0.26
      max_reverse_speed: 0.26
      max_turn_rate: 1.82
      max_accel: 5.0
      max_decel: 1.0
      max_turn_accel: 3.2
      latency: 0.1
