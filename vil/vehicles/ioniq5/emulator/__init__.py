"""A software car for rehearsal: the built-in physics behind a profile's frames, with a driver and faults."""

from vil.vehicles.ioniq5.emulator.server import emulate

__all__ = ["emulate"]
