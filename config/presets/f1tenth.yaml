# F1TENTH car, with the base frame on the rear axle. It takes AckermannDriveStamped, so
# ackermann_msgs must be installed. The footprint holds a 0.58 x 0.31 m body centred on either
# published wheelbase (0.25 or 0.33 m). Size: f1tenth/f1tenth_gym, f110_env.py.
# Top speed and steering: f1tenth/f1tenth_system, vesc.yaml.
# max_accel is an upper bound on what the base does. max_decel and latency are
# cautious guesses, as the maker publishes no stopping distance: measure yours, with its load.
/**:
  ros__parameters:
    max_deviation: 3.14  # a hairpin turns it right round
    robot:
      model: car
      footprint: "[[0.455, 0.155], [-0.165, 0.155], [-0.165, -0.155], [0.455, -0.155]]"
      max_speed: 5.0
      max_reverse_speed: 1.0
      wheelbase: 0.33
      min_turning_radius: 1.25  # the servo reaches 0.31 rad to the left, but 0.26 to the right
      max_steering_rate: 3.2
      max_turn_rate: 2.0  # 1 g sideways at top speed: the model knows no skidding
      max_accel: 9.51
      max_decel: 2.0
      latency: 0.1
