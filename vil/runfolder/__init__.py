"""A run's folder and the tables in it: how they are written and read. Nothing here judges a drive."""
