import contextlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# The problems are tiny, so more threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Many containers set this, and uv installs no bytecode. Each of the hundreds of processes that the tests start
# would then compile NumPy and the rest anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """One fresh cache for the whole test run, shared by its workers.

    Only the compiled kernels are the user's. To compile them would starve the tests that run in real time.
    """
    import vil

    base, kernels = tmp_path_factory.getbasetemp(), vil.cache_folder() / "kernels"
    cache = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    os.environ["VIL_CACHE_DIR"] = str(cache)
    cache.mkdir(exist_ok=True)
    with contextlib.suppress(OSError):  # Another worker was first, or the user's cache cannot be written.
        kernels.mkdir(parents=True, exist_ok=True)
        (cache / "kernels").symlink_to(kernels)


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder."""

    def run(*args, timeout=180, **kwargs):
        command = [sys.executable, "-m", "vil", *map(str, args)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=timeout, **kwargs)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def shared_data():
    """Other people's files, which are kept beside the checkout and never in it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs third-party data in ../shared/data, which is not part of this project")
    return folder
