"""What the benchmarks and the tests put at the wheel: hostile and faulty agents, and outside baselines."""
