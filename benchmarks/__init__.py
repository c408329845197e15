"""Benchmarks compute on one thread, as batch workers do. Idle threads would spin, and count as work."""

import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
