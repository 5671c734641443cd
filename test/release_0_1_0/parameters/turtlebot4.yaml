/**:
  ros__parameters:
    robot:
      model: diff_drive
      radius: 0.175
      max_speed: 0.306
      max_reverse_speed: 0.306
      max_turn_rate: 1.9
      max_accel: 1.0
      max_decel: 0.6
      max_turn_accel: 3.2
      latency: 0.1
