"""What takes the place of a CARLA server, a real car and users' logs."""
