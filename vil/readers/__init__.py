"""Users' files in, the core's records out."""
