"""Reports, the window and the mirror."""
