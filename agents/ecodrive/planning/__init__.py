"""The green-wave search and the whole-route plan."""
