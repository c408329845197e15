"""python-can's own SocketCAN and PCAN back ends, over stand-ins for the kernel and for PEAK's library."""

import contextlib
import errno
import gc
import json
import os
import signal
import socket
import struct
import sys
from multiprocessing import Pipe
from unittest import mock

import can
import pytest
from can.interfaces.pcan import basic as peak
from can.interfaces.pcan import pcan

from benchmarks.standins.ioniq5.rig import layout_of
from vil import VehicleError, load_scenario
from vil.vehicles.ioniq5 import health, process
from vil.vehicles.ioniq5.adapter import CanAdapter
from vil.vehicles.ioniq5.ipc import FinalReport, SenderConfig, Stop
from vil.vehicles.ioniq5.transmit import BufferFull

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="SocketCAN is Linux's")
LAYOUT = layout_of("ioniq5")
COMMAND = LAYOUT.command.encode({"accel_ramped": 0, "accel_target": 0}, 0)


@pytest.fixture(autouse=True)
def _give_back_the_signals():
    before = {n: signal.getsignal(n) for n in (signal.SIGALRM, signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    yield
    gc.unfreeze()
    for number, handler in before.items():
        signal.signal(number, handler)


class CanSocket:
    """A raw CAN socket. The kernel marks every frame that this computer made, whichever program made it."""

    def __init__(self, ours, theirs):
        self._ours, self._theirs = ours, theirs
        self.options, self.error, self.fileno = {}, 0, ours.fileno
        self.bind = self.close = mock.Mock()

    def setsockopt(self, _level, option, value):
        self.options[option] = value

    def send(self, data):
        if self.error:
            raise OSError(self.error, os.strerror(self.error))
        if self.options.get(socket.CAN_RAW_RECV_OWN_MSGS):
            self.from_this_computer(data)
        return len(data)

    def from_this_computer(self, data):
        self._theirs.send(data)

    def recvmsg(self, size, _ancillary_size):
        stamp = (socket.SOL_SOCKET, can.interfaces.socketcan.constants.SO_TIMESTAMPNS, struct.pack("@ll", 1, 0))
        return self._ours.recv(size), [stamp], socket.MSG_DONTROUTE, ("can0",)


@pytest.fixture
def kernel(monkeypatch):
    from can.interfaces.socketcan import socketcan

    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    with ours, theirs:
        made = CanSocket(ours, theirs)
        made.pack = socketcan.build_can_frame
        monkeypatch.setattr(socketcan, "create_socket", lambda: made)
        yield made


@pytest.fixture
def peak_library(monkeypatch):
    library = mock.Mock()
    for name in ("InitializeFD", "SetValue", "Reset", "WriteFD"):
        getattr(library, name).return_value = peak.PCAN_ERROR_OK
    library.GetValue.return_value = (peak.PCAN_ERROR_OK, b"4.8.0")
    library.GetErrorText.return_value = (peak.PCAN_ERROR_OK, b"The transmit queue is full")
    monkeypatch.setattr(pcan, "PCANBasic", lambda: library)
    return library


def opened(interface, channel, **keys):
    return contextlib.closing(CanAdapter(interface, channel, LAYOUT.profile.bus.model_copy(update=keys)))


def test_on_socketcan_a_second_sender_on_the_same_computer_is_heard(kernel, monkeypatch):
    monkeypatch.setattr(os, "setpriority", mock.Mock())
    kernel.from_this_computer(kernel.pack(COMMAND))
    ours, theirs = Pipe()
    ours.send(SenderConfig(load_scenario("paper-track"), "ioniq5", "socketcan", "can0", arm=False))
    ours.send(Stop("Enough."))
    process.main(os.dup(theirs.fileno()))
    final = next(message for message in iter(ours.recv, None) if isinstance(message, FinalReport))
    assert final.details["second_sender_frames"] == 1


def test_socketcan_is_asked_for_echoes(kernel):
    with opened("socketcan", "can0") as adapter:
        adapter.send(COMMAND)
        assert adapter.receive(0.1).data == COMMAND.data


def test_enobufs_is_a_full_buffer_and_a_network_that_is_down_is_a_failure(kernel):
    with opened("socketcan", "can0") as adapter:
        kernel.error = errno.ENOBUFS
        with pytest.raises(BufferFull):
            adapter.send(COMMAND)
        kernel.error = errno.ENETDOWN
        with pytest.raises(VehicleError, match="Network is down") as raised:
            adapter.send(COMMAND)
        assert not isinstance(raised.value, BufferFull)


def test_socketcan_owns_up_that_it_cannot_empty_its_queue_and_goes_on_listening(kernel):
    with opened("socketcan", "can0") as adapter:
        assert adapter.discard() is False
        kernel.from_this_computer(kernel.pack(COMMAND))
        assert adapter.receive(0.1).arbitration_id == 0x1A0


def test_pcan_is_given_both_bit_rates_with_sample_points_of_80_percent(peak_library):
    with opened("pcan", "PCAN_USBBUS1"):
        text = peak_library.InitializeFD.call_args.args[1].decode()
    timing = can.BitTimingFd(**{k: int(v) for k, v in (pair.split("=") for pair in text.split(", "))})
    assert (timing.nom_bitrate, timing.data_bitrate) == (500_000, 2_000_000)
    assert (timing.nom_sample_point, timing.data_sample_point) == (80, 80)


def test_a_labs_own_pcan_timing_is_left_alone(peak_library):
    with opened("pcan", "PCAN_USBBUS1", options={"f_clock_mhz": "20", "nom_brp": "5"}):
        assert peak_library.InitializeFD.call_args.args[1] == b"f_clock_mhz=20, nom_brp=5"


def test_a_full_pcan_queue_is_borne_with_and_can_be_emptied(peak_library):
    with opened("pcan", "PCAN_USBBUS1") as adapter:
        peak_library.WriteFD.return_value = peak.PCAN_ERROR_QXMTFULL
        with pytest.raises(BufferFull):
            adapter.send(COMMAND)
        assert (adapter.discard(), peak_library.Reset.call_count) == (True, 1)


@pytest.mark.parametrize(
    ("points", "restart_ms", "queue", "wrong"),
    [
        (("0.800", 0.8), 0, 10, []),
        (("0.875", "0.750"), 0, 10, ["sample-point 0.875", "dsample-point 0.75"]),
        ((0.8, 0.8), 100, 1000, ["restart-ms 100", "txqueuelen 1000"]),
    ],
)
def test_the_check_reads_how_socketcan_is_set_up(monkeypatch, points, restart_ms, queue, wrong):
    settings = {
        "restart_ms": restart_ms,
        "bittiming": {"bitrate": 500_000, "sample_point": points[0]},
        "data_bittiming": {"bitrate": 2_000_000, "sample_point": points[1]},
    }
    shown = json.dumps([{"txqlen": queue, "linkinfo": {"info_kind": "can", "info_data": settings}}])
    monkeypatch.setattr(health.subprocess, "run", mock.Mock(return_value=mock.Mock(stdout=shown)))
    finding = health.socketcan_finding("can0", LAYOUT.profile.bus)
    assert finding.ok == (not wrong)
    assert all(words in finding.detail for words in wrong)
    assert finding.ok or "sample-point 0.8 dbitrate 2000000 dsample-point 0.8" in finding.remedy
