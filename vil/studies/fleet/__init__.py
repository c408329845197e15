"""Agents in a share of a SUMO city's own cars, as a batch."""
