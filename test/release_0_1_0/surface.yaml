exports: [CEM, SVMPC, Car, Circles, Decision, DiffDrive, InputError, Omni, SafetyFilter, System, Unicycle,
  sample_size]
presets: [f1tenth, husky, jackal, ridgeback, turtlebot3_burger, turtlebot3_waffle, turtlebot4]
commands:
  demo: [--in-process, --json, --no-filter, --out, --params-file, --preset, --world]
  replay: [--cmd-vel, --json, --odom, --out, --params-file, --preset, --sensor, --stationary]
  bench barn: [--json, --methods, --out, --seeds, --setups, --tune, --workers, --worlds]
  bench crowd: [--json, --out, --runs, --seed, --tracks, --workers]
  bench lap: [--json, --out, --seeds, --workers]
  bench node: [--duration, --json, --out]
  bench paper: [--json, --only, --out, --quick, --train, --weights, --workers]
  bench restrictiveness: [--json, --out, --runs, --spacing-mm, --workers]
  bench soak: [--first-run, --json, --model, --out, --sweep-ticks, --ticks, --workers]
  bench speed: [--json, --out, --threads, --ticks]
launch:
  filter.launch.py: [preset, params_file, namespace, use_sim_time, cmd_vel_in, cmd_vel_out, odom, scan,
    tf]
  nav2.launch.py: [preset, params_file, namespace, use_sim_time, cmd_vel_in, cmd_vel_out, odom, scan,
    tf]
  sim.launch.py: [preset, params_file, namespace, use_sim_time, world, planner, rviz]
parameters:
  enabled: true
  autostart: true
  control_rate: 20.0
  intervention: steer
  margin: 0.05
  braking_reserve: 0.15
  turn_error: 0.03
  creep_speed: 0.1
  tracking: true
  base_frame: ''
  scan_topics: []
  cloud_topics: []
  range_topics: []
  map_topic: ''
  command_timeout: 0.5
  odom_timeout: 0.5
  sensor_timeout: 0.5
  idle_zeros: 1.0
  cmd_vel_in_type: auto
  cmd_vel_out_type: auto
  epsilon: 0.1
  beta: 1.0e-16
  samples: 0
  horizon: 0
  sampler: svmpc
  device: auto
  seed: 0
  robot.model: diff_drive
  robot.radius: 0.2
  robot.footprint: ''
  robot.max_speed: 1.0
  robot.max_reverse_speed: 0.3
  robot.max_lateral_speed: 0.5
  robot.max_turn_rate: 1.5
  robot.max_accel: 1.0
  robot.max_decel: 1.0
  robot.max_turn_accel: 3.0
  robot.latency: 0.05
  robot.deadband: 0.0
  robot.min_turning_radius: 0.75
  robot.wheelbase: 0.33
  robot.max_steering_rate: 3.2
  obstacles.circles: []
  obstacles.min_height: 0.05
  obstacles.max_height: 2.0
  obstacles.occupied_threshold: 100
  obstacles.unknown_is_obstacle: false
  obstacles.hold_time: 0.5
  obstacles.odom_drift: 0.05
  obstacles.watch_unseen: true
  obstacles.velocity_uncertainty: 0.5
