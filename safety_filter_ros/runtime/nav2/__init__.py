"""Reads Nav2's parameter file and its costmap updates, without ROS."""
