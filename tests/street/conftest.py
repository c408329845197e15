import importlib.util

import pytest


@pytest.fixture(autouse=True)
def _needs_sumo():
    if importlib.util.find_spec("libsumo") is None:
        pytest.skip("needs the 'sumo' extra")
