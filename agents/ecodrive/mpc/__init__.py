"""The controller of `eco-mpc`: a cost-to-go, and one convex program on top of it."""
