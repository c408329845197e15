"""A run as an MCAP file, for Foxglove and ROS 2's tools."""
