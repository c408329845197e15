import pytest

pytest.register_assert_rewrite("tests.energy.drives")


@pytest.fixture
def logs(tmp_path):
    from tests.energy.drives import Logs

    return Logs(tmp_path)
