"""Energy from voltage and current, and the paper's model of it."""
