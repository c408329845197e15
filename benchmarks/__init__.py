"""Each module here is a benchmark, which `python -m benchmarks` lists and runs.

The first line of its docstring is its line in the list. The parameters of its `main` are its options, and what
`main` returns is the exit status. The subpackages hold what the benchmarks drive and share.
"""

import os
import re
import sys

# One thread, as in a batch's worker. Idle threads would spin, and count as work.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# Run as a module, a benchmark would do nothing and exit with 0, as if it had passed.
if sys.argv[0] == "-m" and (named := re.search(r" -m benchmarks\.(\w+) ", " ".join(sys.orig_argv) + " ")):
    sys.exit(f"Run it as: python -m benchmarks {named[1]}")
