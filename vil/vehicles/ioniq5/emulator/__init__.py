"""A software car for rehearsal: the built-in physics behind a profile's frames, with a driver and faults."""
