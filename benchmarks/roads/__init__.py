"""The roads that the benchmarks and the tests drive."""
