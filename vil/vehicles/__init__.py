"""The cars that the loop can drive, each behind `interface.Vehicle` and imported only when chosen."""
