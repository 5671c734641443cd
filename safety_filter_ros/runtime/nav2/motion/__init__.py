"""What Nav2's file says of how the robot moves. It never says how the base brakes."""
