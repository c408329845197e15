"""Eco-driving controllers for the `vil` harness, and their training."""
