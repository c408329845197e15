import itertools
import socket

import pytest

from vil.readers.spat import read_recording


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a new file, whose name says nothing of its form."""
    names = itertools.count()

    def write(content):
        path = tmp_path / f"recording-{next(names)}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content: read_recording(save(content))


@pytest.fixture
def port():
    """A free UDP port."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
