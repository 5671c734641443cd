/**:
  ros__parameters:
    robot:
      model: diff_drive
      footprint: "[[0.256, 0.216], [-0.256, 0.216], [-0.256, -0.216], [0.256, -0.216]]"
      max_speed: 2.0
      max_reverse_speed: 2.0
      max_turn_rate: 4.0
      max_accel: 20.0
      max_decel: 1.5
      max_turn_accel: 8.0
      latency: 0.1
