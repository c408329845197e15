import importlib.util

import pytest

if not all(map(importlib.util.find_spec, ("can", "cantools", "isotp", "pynmeagps", "serial"))):
    pytest.skip("needs the ioniq5 extra", allow_module_level=True)
