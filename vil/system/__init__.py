"""Files, digests, plug-ins and child processes."""
