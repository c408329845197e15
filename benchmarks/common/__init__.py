"""What the benchmarks share: timing, processes, tables and the page of results."""
