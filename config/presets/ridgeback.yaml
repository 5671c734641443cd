# Clearpath Ridgeback, on mecanum wheels.
# Size: ridgeback/ridgeback, ridgeback_description. Limits: clearpathrobotics/clearpath_common,
# clearpath_control/config/r100, whose controller allows 1.3 m/s and 4 rad/s, and ramps at
# 1 m/s^2 and 2 rad/s^2.
# max_accel is an upper bound on what the base does. max_decel and latency are
# cautious guesses, as the maker publishes no stopping distance: measure yours, with its load.
/**:
  ros__parameters:
    robot:
      model: omni
      footprint: "[[0.48, 0.4], [-0.48, 0.4], [-0.48, -0.4], [0.48, -0.4]]"
      max_speed: 1.1
      max_reverse_speed: 1.1
      max_lateral_speed: 1.1
      max_turn_rate: 2.0
      max_accel: 1.0
      max_decel: 0.9
      max_turn_accel: 2.0
      latency: 0.1
