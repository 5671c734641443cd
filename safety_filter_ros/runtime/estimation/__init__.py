"""Where the robot and its sensors were, and will be."""
