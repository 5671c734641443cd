/**:
  ros__parameters:
    robot:
      model: diff_drive
      radius: 0.2
      max_speed: 1.0
      max_reverse_speed: 0.5
      max_turn_rate: 1.5
      max_accel: 1.0
      max_decel: 1.0
      max_turn_accel: 3.0
      latency: 0.05

/**/safety_filter:
  ros__parameters:
    intervention: detour
    seed: 0

/**/simulator:
  ros__parameters:
    lidar:
      beams: 720
      noise: 0.005
