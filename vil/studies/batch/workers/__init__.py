"""The processes that drive a batch's cases. No agent's code is ever loaded outside one.

The `pool` (this machine) or the `cluster` (Dask) takes cases from a work queue. Either way a `supervisor`
keeps a process going, in which the `worker` calls the same `run_once` as `vil run`.
"""
