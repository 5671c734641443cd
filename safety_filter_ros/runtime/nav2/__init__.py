"""What Nav2 gives the filter, read without ROS: its parameter file and its costmap updates."""
