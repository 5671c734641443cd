# Clearpath Jackal with standard fenders, which reach past the maker's 0.42 x 0.33 m footprint.
# Size: jackal/jackal, jackal_description meshes. Limits: clearpathrobotics/clearpath_common,
# clearpath_control/config/j100.
# max_accel is an upper bound on what the base does. max_decel, max_turn_accel and latency are
# cautious guesses, as the maker publishes no stopping distance: measure yours, with its load.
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
      max_turn_accel: 8.0  # the controller allows 25, which the tyres may not deliver
      latency: 0.1
