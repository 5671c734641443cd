# Fitted by safety-filter calibrate to 'drive'.
# the bag lacks a sudden stop from robot.max_speed (2 m/s): robot.max_decel is only what a drop of
# 1.00 m/s showed
# the bag lacks a sudden turn at robot.max_turn_rate (4 rad/s): robot.max_turn_accel is only what
# gentler turns showed
/**/safety_filter:
  ros__parameters:
    robot.deadband: 0.0
    robot.footprint: '[[0.256, 0.216], [-0.256, 0.216], [-0.256, -0.216], [0.256, -0.216]]'
    robot.lag: 0.142
    robot.latency: 0.085
    robot.latency_spread: 0.017
    robot.max_accel: 1.402
    robot.max_decel: 1.359
    robot.max_reverse_speed: 2.0
    robot.max_speed: 2.0
    robot.max_turn_accel: 3.404
    robot.max_turn_gain: 1.05
    robot.max_turn_rate: 4.0
    robot.min_turn_gain: 0.845
    robot.model: diff_drive
    sources.scan.stamp_offset: -0.038
    sources.scan.sweep_time: -0.134
