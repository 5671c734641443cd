# Clearpath Husky A200. The wheels reach past the maker's 0.66 m wide footprint.
# Size: husky/husky, husky_description. Limits: clearpathrobotics/clearpath_common,
# clearpath_control/config/a200, whose controller ramps at 1 m/s^2 and 1 rad/s^2.
# max_accel is an upper bound on what the base does. max_decel and latency are
# cautious guesses, as the maker publishes no stopping distance: measure yours, with its load.
/**:
  ros__parameters:
    obstacles:
      base_height: 0.132  # base_link over base_footprint, in husky_description
    robot:
      model: diff_drive
      footprint: "[[0.5, 0.345], [-0.5, 0.345], [-0.5, -0.345], [0.5, -0.345]]"
      max_speed: 1.0
      max_reverse_speed: 1.0
      max_turn_rate: 1.0
      max_accel: 1.0
      max_decel: 0.9
      max_turn_accel: 1.0
      latency: 0.1
