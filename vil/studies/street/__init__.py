"""`vil street`: scenarios from a map. Start at `make.py`."""
