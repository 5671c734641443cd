/**:
  ros__parameters:
    robot:
      model: car
      footprint: "[[0.455, 0.155], [-0.165, 0.155], [-0.165, -0.155], [0.455, -0.155]]"
      max_speed: 5.0
      max_reverse_speed: 1.0
      wheelbase: 0.33
      min_turning_radius: 0.75  # wheelbase / tan(0.4189), rounded up
      max_steering_rate: 3.2
      max_turn_rate: 2.0  # 1 g sideways at top speed: the model knows no skidding
      max_accel: 9.51
      max_decel: 2.0
      latency: 0.1
