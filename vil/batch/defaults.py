"""The defaults of `vil compare` and `vil suite`, apart so that the command line can import them cheaply."""

COMPARE_AGENTS = "eco-mpc,cruise"
COMPARE_RUNS = 100
SUITE_RUNS = 5
STEP_TIMEOUT_S = 15.0
START_TIMEOUT_S = 120.0
ENERGY_TOLERANCE_PERCENT = 1.0
TIME_TOLERANCE_PERCENT = 2.0
