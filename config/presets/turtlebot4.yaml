# TurtleBot 4, Standard and Lite, with the Create 3's safety limits on (0.46 m/s with them off).
# Size and speeds: turtlebot/turtlebot4-user-manual. The wheels ramp at 0.9 m/s^2
# (iRobotEducation/create3_docs), not at the 2.5 m/s^2 of the maker's Nav2 settings.
# max_accel is an upper bound on what the base does. max_decel, max_turn_accel and latency are
# cautious guesses, as the maker publishes no stopping distance: measure yours, with its load.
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
