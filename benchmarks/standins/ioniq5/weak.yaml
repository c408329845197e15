# A weak and slow car, for `python -m benchmarks safety --vehicle ioniq5-weak`.
extends: ioniq5
limits: {accel_min_mps2: -2, accel_max_mps2: 1.2, jerk_mps3: 2, stop_mps2: 2, response_s: 1}
