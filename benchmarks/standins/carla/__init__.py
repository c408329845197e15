"""A stand-in for a CARLA server. It speaks the RPC and stream protocols to the unmodified client.

Run as a module, it serves on a free loopback port, prints it, and ends with its standard input.
"""

import socket
import subprocess
import sys
from pathlib import Path

import msgpack


class StandIn:
    """The stand-in as a child process, since the client can block every thread of its own."""

    host = "127.0.0.1"

    def __init__(self, version):
        self.process = subprocess.Popen(
            [sys.executable, "-m", __name__, version],
            cwd=Path(__file__).parents[3],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.port = int(self.process.stdout.readline())

    def ask(self, method, *arguments):
        """Call the stand-in, on one of CARLA's methods or one of its own: `reset`, `change`, `inspect`."""
        with socket.create_connection((self.host, self.port), timeout=30) as link:
            link.sendall(msgpack.packb([0, 0, method, [[False], *arguments]]))
            replies = msgpack.Unpacker()
            while data := link.recv(1 << 20):
                replies.feed(data)
                for reply in replies:
                    return reply[3][0][-1]
        raise ConnectionError("the stand-in has gone")

    def close(self):
        self.process.kill()
        self.process.communicate()
