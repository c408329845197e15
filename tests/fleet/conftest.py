from tests.street.conftest import _needs_sumo  # noqa: F401
