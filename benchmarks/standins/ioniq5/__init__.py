"""The Ioniq 5 against its emulator: on a simulated clock, and rehearsed on the wall clock."""
