"""OpenDRIVE maps, read for a route's line, stop lines and heights. `course` is the way in.

CARLA's client does the geometry, and is imported only when a map is read. No server is needed, except that
whoever has one must hand in the map of one of its towns.
"""
