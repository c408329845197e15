"""The processes that drive a batch's cases. No agent's code is ever loaded outside one.

The `pool` hands cases to this machine or to a Dask `cluster`. Either way a `supervisor` keeps a supervised
process going, in which the `worker` calls the same `run_once` as `vil run`. Files reach a cluster in `parcels`.
"""
