"""The Gymnasium environment, which users import as `vil.gym`."""
