"""Runs the filter over a recording, with no ROS."""
