"""Hears SPaT over UDP without ever waiting, and hands each message to the lights that it is about."""

import socket
import time
from collections import Counter

from vil.core.scenario.light import LiveSpat
from vil.errors import InputError
from vil.readers.spat.listener import Listener
from vil.readers.spat.messages import Message, codec, decode
from vil.readers.spat.wrappers import unwrap

_BUFFER_BYTES = 1 << 17
_LONGEST_DATAGRAM = 4096
_MOST_DATAGRAMS = 1024
_BUDGET_SHARE, _BUDGET_RANGE_S = 0.2, (0.005, 0.02)
"""Decoding may take this share of the time between two polls, within this range."""
_SAME_TICK_S = 0.002
_LONGEST_PAUSE_S = 0.5
_MOST_GROUPS_LISTED = 40


class SpatReceiver:
    """One UDP port. Its times are on `clock`."""

    clock = staticmethod(time.monotonic)

    def __init__(self, host: str, port: int) -> None:
        codec()  # It is slow to load, and may not be installed.
        self.counts: Counter[str] = Counter(messages=0, garbage=0, skipped=0)
        """Datagrams that were SPaT; that were not; and that came too fast, or too late, to be used."""
        self._polled_s = self.clock()
        self.address = f"{host}:{port}"
        self.groups: dict[str, None] = {}
        """The first that were heard, as `intersection:group`."""
        self._listeners: list[Listener] = []
        try:
            family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot listen on '{host}': {error}. Check live.host.") from None
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            self._socket.setblocking(False)
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise InputError(
                f"Cannot listen for SPaT on UDP {self.address}: {error.strerror}. End the program that has the "
                "port, or change live.port or live.host."
            ) from None

    def listen(self, wanted: LiveSpat) -> Listener:
        self._listeners.append(Listener(wanted, self.address))
        return self._listeners[-1]

    def poll(self) -> None:
        """Take in what has come. The newest goes first, and what the time does not allow is skipped."""
        now_s = self.clock()
        if now_s - self._polled_s < _SAME_TICK_S:  # Another light on this port has just asked.
            return
        datagrams = self._drain()
        unattended = now_s - self._polled_s > _LONGEST_PAUSE_S  # Then nobody knows how old these are.
        least_s, most_s = _BUDGET_RANGE_S
        stop_s = time.perf_counter() + min(max(_BUDGET_SHARE * (now_s - self._polled_s), least_s), most_s)
        messages: list[tuple[Message, str]] = []
        while datagrams and not unattended:
            data, source = datagrams.pop()
            body = unwrap(data)
            decoded = decode(body) if body else []
            self.counts["messages" if decoded else "garbage"] += 1
            messages += [(message, source) for message in decoded]
            if time.perf_counter() > stop_s:
                break
        self.counts["skipped"] += len(datagrams)
        for message, source in reversed(messages):
            self._deliver(message, source, now_s)
        self._polled_s = self.clock()

    def close(self) -> None:
        self._socket.close()

    def __getstate__(self) -> dict[str, object]:
        """A finished run keeps its lights, and may be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_socket"}

    def _drain(self) -> list[tuple[bytes, str]]:
        datagrams = []
        for _ in range(_MOST_DATAGRAMS):
            try:
                data, (host, port, *_) = self._socket.recvfrom(_LONGEST_DATAGRAM)
                datagrams.append((data, f"{host}:{port}"))
            except BlockingIOError:
                break
            except OSError:  # Windows reports a datagram that is too long in this way.
                datagrams.append((b"", ""))
        return datagrams

    def _deliver(self, message: Message, source: str, now_s: float) -> None:
        for group in message.movements:
            if len(self.groups) < _MOST_GROUPS_LISTED:
                self.groups[f"{message.junction}:{group}".lstrip(":")] = None
        listeners = [listener for listener in self._listeners if listener.wants(message, source)]
        # NTCIP 1202 stands in for any intersection, but one controller is not two.
        unclear = not message.intersection and len({one.wanted.intersection for one in listeners} - {None}) > 1
        for listener in listeners:
            if not unclear:
                listener.hear(message, source, now_s, time.time())
            elif listener.junction is None:
                listener.warn(
                    "unnamed", f"since {source} names no intersection and fits several. Give live.sender."
                )
