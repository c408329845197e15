"""The records and interfaces that everything else speaks in. Nothing here reads a file."""
