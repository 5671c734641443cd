# TurtleBot3 Waffle and Waffle Pi. The rear corners lie outside the maker's Nav2 radius of 0.15 m.
# Size and speeds: ROBOTIS-GIT/turtlebot3 (URDF) and ROBOTIS-GIT/emanual (specifications).
# max_accel is an upper bound on what the base does. max_decel, max_turn_accel and latency are
# cautious guesses, as the maker publishes no stopping distance: measure yours, with its load.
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
