"""ASAM MDF files and raw CAN logs."""

import binascii
import struct
import sys

import numpy as np
import pytest

from tests.energy.drives import AMPS, SPEED, TIME, VOLTS, used

DBC = """VERSION ""
NS_ :
BS_:
BU_:
BO_ 256 DRIVE: 8 Vector__XXX
 SG_ VehicleSpeed : 0|16@1+ (0.01,0) [0|600] "km/h" Vector__XXX
 SG_ PackVoltage : 16|16@1+ (0.1,0) [0|1000] "V" Vector__XXX
 SG_ PackCurrent : 32|16@1- (0.1,0) [-1000|1000] "A" Vector__XXX
"""


@pytest.fixture
def asammdf():
    return pytest.importorskip("asammdf", reason="needs the 'mdf' extra")


@pytest.fixture
def can():
    pytest.importorskip("cantools", reason="needs the 'ioniq5' extra")
    return pytest.importorskip("can", reason="needs the 'ioniq5' extra")


def write_mdf(asammdf, logs, version="4.10", speed_unit="km/h"):
    """Speed at 5 Hz. The battery at 2.5 Hz, as raw counts, with discharge negative."""
    signal, counts = asammdf.Signal, {"a": 0.01, "b": 0}
    with asammdf.MDF(version=version) as mdf:
        mdf.append([signal(SPEED * 3.6, TIME, name="VehSpd", unit=speed_unit)])
        mdf.append(
            [
                signal(VOLTS[::2], TIME[::2], name="BMS_Voltage", unit="V"),
                signal(
                    np.round(-100 * AMPS[::2]).astype(np.int16),
                    TIME[::2],
                    name="BMS_Current",
                    unit="A",
                    conversion=counts,
                ),
                signal(VOLTS[::2] / 96, TIME[::2], name="BMS_CellVoltageMax", unit="V"),
            ]
        )
        logs.path = mdf.save(logs.path, overwrite=True)


@pytest.mark.parametrize("version", ["4.10", "3.30"])
def test_mdf(asammdf, logs, version):
    write_mdf(asammdf, logs, version)
    result = logs.right(within=0.004)
    assert used(result)[1:] == ["VehSpd", "BMS_Voltage", "BMS_Current"]
    assert result.reading.discharge == "negative"


def test_an_mdf_channel_without_a_unit_is_asked_about(asammdf, logs):
    write_mdf(asammdf, logs, speed_unit="")
    assert "'VehSpd' names no unit" in logs.refusal()
    logs.right(within=0.004, speed_unit="km/h")


def test_a_damaged_mdf_file(asammdf, logs, capsys):
    write_mdf(asammdf, logs)
    assert "damaged MDF" in logs.refusal(logs.path.read_bytes()[:300])
    assert not capsys.readouterr().out


def test_mdf_without_its_extra_names_the_command(logs, monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    assert "pip install" in logs.refusal(b"MDF     4.10    " + bytes(100))


def write_frames(can, logs, suffix, frames):
    logs.path = logs.path.with_suffix(suffix)
    with can.Logger(logs.path) as writer:
        for time_s, frame_id, data in frames:
            writer(
                can.Message(
                    timestamp=1.7e9 + time_s,
                    arbitration_id=frame_id,
                    data=data,
                    is_extended_id=False,
                    is_fd=len(data) > 8,
                    channel=0,
                )
            )


def ioniq5_frames():
    """Wheel speeds, and the battery's answers to a diagnostic request, as the car sends them."""
    for count, (time_s, speed, volts, amps) in enumerate(zip(TIME, SPEED, VOLTS * 2, AMPS / 2, strict=True)):
        body = struct.pack("<B5x4H8x", count % 256, *[round(speed * 3.6 * 32)] * 4)
        yield time_s, 0x0A0, struct.pack("<H", binascii.crc_hqx(body + b"\xa0\0", 0) ^ 0x819D) + body
        reply = b"\x62\x01\x01" + struct.pack(">10xhH45x", round(amps * 10), round(volts * 10))
        yield time_s, 0x7E4, bytes.fromhex("0322010100000000")
        yield time_s, 0x7EC, b"\x10\x3e" + reply[:6]
        for part in range(8):
            yield time_s, 0x7EC, bytes([0x21 + part]) + reply[6 + 7 * part : 13 + 7 * part]


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf"])
def test_a_raw_can_log(can, logs, suffix):
    write_frames(can, logs, suffix, ioniq5_frames())
    assert "raw CAN" in logs.right(within=0.004).reading.form


def test_another_cars_frames_in_mdf_need_its_dbc(can, asammdf, logs, tmp_path):
    counts = np.round([SPEED * 360, VOLTS * 10, AMPS * 10]).astype(int).T
    write_frames(
        can, logs, ".mf4", ((t, 256, struct.pack("<HHh2x", *row)) for t, row in zip(TIME, counts, strict=True))
    )
    assert "--dbc" in logs.refusal()
    assert "no such file" in logs.refusal(dbc=tmp_path / "car.dbc")
    (tmp_path / "car.dbc").write_text(DBC)
    logs.right(within=0.004, dbc=tmp_path / "car.dbc")
