"""Pack voltage and current, by UDS ReadDataByIdentifier over ISO-TP."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import can
import isotp

from vil.vehicles.ioniq5.frames import classic_frame, key_of
from vil.vehicles.ioniq5.schema import Battery, ReplyField

LATE_S = 0.25
_PENDING_S = 5.0  # How long UDS allows after "response pending".
_HOLD_S = 1.0
"""How long a reading stands for the present. After that the log has a gap."""

_READ, _ANSWER = b"\x22", b"\x62"
_STILL_BUSY = b"\x7f\x22\x78"
_QUIET_LOG = f"{__name__}.isotp"
logging.getLogger(_QUIET_LOG).disabled = True  # Faults are counted. To print them could block the sender.


class BatterySample(NamedTuple):
    time_s: float = -math.inf
    voltage_v: float = math.nan
    current_a: float = math.nan

    def at(self, now_s: float) -> tuple[float, float]:
        """Voltage and current, or NaN once they are too old."""
        return self[1:] if now_s - self.time_s <= _HOLD_S else (math.nan, math.nan)


class BatteryReader:
    """Polls through `send`. Without it, it follows the exchanges of a recording."""

    def __init__(self, spec: Battery, send: Callable[[can.Message], None] | None = None) -> None:
        self._spec, self._send = spec, send
        identifier = spec.identifier.to_bytes(2, "big")
        self._request, self._answer = _READ + identifier, _ANSWER + identifier
        self._inbox: list[isotp.CanMessage] = []
        self._asked_s = self._began_s = self._deadline_s = -math.inf
        self._open = self._pending = False
        self.unanswered_since_s = math.inf
        """When the first of the requests went out to which nothing at all has come back."""
        self.latest = BatterySample()
        self.replies = 0
        self.dropped: Counter[str] = Counter()
        self._transport = isotp.TransportLayerLogic(
            rxfn=lambda _timeout: self._inbox.pop() if self._inbox else None,
            txfn=self._transmit,
            address=isotp.Address(txid=spec.request_id, rxid=spec.reply_id),
            error_handler=lambda _error: self._drop("garbled"),
            # The library's time-out runs on the wall clock, so it is put out of reach in favour of LATE_S.
            params={
                "blocksize": 0,
                "tx_padding": 0,
                "rx_consecutive_frame_timeout": 3_600_000,
                "listen_mode": send is None,
                "logger_name": _QUIET_LOG,
            },
        )

    def poll(self, now_s: float) -> None:
        """Ask again if that is due. One request is open at a time."""
        self._expire(now_s)
        if not self._open and now_s - self._asked_s >= 1 / self._spec.rate_hz - 1e-9:
            self._begin(now_s)
            self.unanswered_since_s = min(self.unanswered_since_s, now_s)
            self._transport.send(self._request)
            self._transport.process()

    def receive(self, frame: can.Message, now_s: float) -> BatterySample | None:
        """Take in any frame, and return the sample that it completes, if it does."""
        key, data = key_of(frame), bytes(frame.data)
        if self._send is None and key == (self._spec.request_id, False) and data[1:4] == self._request:
            self._begin(now_s)
        if key != (self._spec.reply_id, False) or not data:
            return None
        self.unanswered_since_s = math.inf
        self._expire(now_s)
        if data[0] >> 4 in (0, 1):  # A single or a first frame.
            # A recording may lack the request, or have it far away because another clock stamped it.
            wanted = self._answer in (data[1:4], data[2:5])
            if self._send is None and wanted and (not self._open or self._transport.is_rx_active()):
                self._begin(now_s)
            self._began_s = now_s
            if data[1:4] == _STILL_BUSY or self._pending:
                self._pending = self._open and data[1:4] == _STILL_BUSY
                self._deadline_s = now_s + (_PENDING_S if self._pending else LATE_S)
        if not self._open:
            return None
        self._inbox.append(isotp.CanMessage(frame.arbitration_id, len(data), data))
        self._transport.process()
        reply = self._transport.recv()
        return self._accept(bytes(reply)) if reply is not None and self._open else None

    def _begin(self, now_s: float) -> None:
        self._expire(math.inf)
        self._transport.reset()
        self._asked_s, self._deadline_s, self._open = now_s, now_s + LATE_S, True

    def _expire(self, now_s: float) -> None:
        if now_s > self._deadline_s:
            self._drop("short" if self._transport.is_rx_active() else "late")

    def _accept(self, reply: bytes) -> BatterySample | None:
        spec = self._spec
        if reply == _STILL_BUSY:
            return None
        if reply[:3] != self._answer or len(reply) != spec.reply_bytes:
            self._drop("short" if reply[:1] == _ANSWER and len(reply) < spec.reply_bytes else "garbled")
            return None
        voltage_v, current_a = _read(spec.voltage, reply), _read(spec.current, reply)
        if math.isnan(voltage_v + current_a):
            self._drop("impossible")
            return None
        self._open, self.replies = False, self.replies + 1
        self.latest = BatterySample(self._began_s, voltage_v, current_a)
        return self.latest

    def _drop(self, why: str) -> None:
        """Give up the open request, if there is one, so that each counts once."""
        if self._open:
            self.dropped[why] += 1
        self._open = self._pending = False

    def _transmit(self, frame: isotp.CanMessage) -> None:
        if self._send is not None:
            self._send(classic_frame(frame.arbitration_id, frame.data))


def _read(reading: ReplyField, reply: bytes) -> float:
    count = int.from_bytes(reply[reading.byte : reading.byte + 2], "big", signed=reading.signed)
    value = round(count * reading.scale, 6)
    return value if reading.min <= value <= reading.max else math.nan
