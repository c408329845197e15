"""Many runs at once: the engine behind `vil compare` and `vil suite`.

`engine` deals cases to `pool` (this machine) or `cluster` (Dask). Either way a `runner` watches over a
worker `process`, in which the `driver` calls the same `run_once` as `vil run`. No agent's code is ever
loaded outside a worker process.
"""
