"""Driving behind another car: the queue that it may meet at a light, and the gap as a spring."""
