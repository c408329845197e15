"""NMEA, the survey, and position along the centre line."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pynmeagps import calc_checksum

from benchmarks.standins.ioniq5.rig import Rig
from vil import InputError, survey
from vil.vehicles.ioniq5.centre_line import Projector, east_north_m, read_centre_line
from vil.vehicles.ioniq5.emulator.ecus import gga
from vil.vehicles.ioniq5.engagement import Mode
from vil.vehicles.ioniq5.position import Fix, FixParser, TrackPosition
from vil.vehicles.ioniq5.schema import Gnss

STRAIGHT = Path(__file__).parent.parent / "fixtures" / "format-1" / "centre-line.json"
LINE = read_centre_line(STRAIGHT)


def at(east_m, north_m):
    """At 45° a degree is 111,132 m of latitude and 78,847 m of longitude."""
    return 45 + north_m / 111_132, 10 + east_m / 78_847


def sentence(point, quality=4):
    lat, lon = (
        f"{int(degrees):0{n}d}{degrees % 1 * 60:010.7f}" for degrees, n in zip(point, (2, 3), strict=True)
    )
    content = f"GPGGA,120000.00,{lat},N,{lon},E,{quality},12,0.8,50.0,M,45.0,M,,"
    return f"${content}*{calc_checksum(content)}\r\n".encode()


def surveyed(tmp_path, sentences):
    (tmp_path / "lap.nmea").write_bytes(b"".join(sentences))
    survey(tmp_path / "lap.nmea", tmp_path / "line.json")
    return read_centre_line(tmp_path / "line.json")


def test_a_real_receivers_sentences_decode_however_they_are_cut(shared_data):
    data, parser = (shared_data / "wire" / "pygpsdata-nmea4.log").read_bytes(), FixParser()
    fixes = [fix for i in range(0, len(data), 7) for fix in parser.feed(data[i : i + 7])]
    assert fixes == [Fix(pytest.approx((53 + 27.03942 / 60, -2 - 14.42462 / 60), abs=1e-9), 1, 5.88)] * 2
    assert "quality is 1" in fixes[0].flaw(Gnss())
    assert "HDOP" in fixes[0].flaw(Gnss(qualities=(1,)))


def test_only_a_whole_sentence_with_a_good_fix_gives_a_position():
    good = sentence(at(0, 0))
    monitor = [
        good.replace(b"4500", b"4501"),
        good[:-5] + b"\r\n",
        good[:30],
        b"\xb5\x62\x01",
        gga(0, 0, False),
        good,
    ]
    fixes = FixParser().feed(b"".join([*monitor, sentence(at(0, 0), quality=6)]))
    assert [fix.flaw(Gnss()) == "" for fix in fixes] == [False, True, False]
    assert fixes[1].point == (45, 10)


def test_distances_match_the_ellipsoid_and_cross_the_date_line():
    assert east_north_m(at(0, 0), at(300, 400)) == pytest.approx((300, 400), abs=0.02)
    assert east_north_m((0, 179.9995), (0, -179.9995))[0] == pytest.approx(111.32, abs=0.01)


def test_one_noisy_lap_gives_a_closed_line_on_which_laps_count_on(tmp_path):
    def on_circle(along_m, radius_m=50):
        return at(radius_m * math.sin(along_m / 50), 50 - radius_m * math.cos(along_m / 50))

    rng = np.random.default_rng(0)
    drive_m = [0.0] * 20 + list(np.arange(0, 400, 0.5))
    line = surveyed(tmp_path, [sentence(on_circle(s, 50 + rng.normal(0, 0.02))) for s in drive_m])
    assert (line.closed, line.length_m) == (True, pytest.approx(100 * math.pi, abs=0.1))
    projector = Projector(line)
    assert projector.project(on_circle(-3), None)[0] == pytest.approx(-3, abs=0.1)
    for along_m in (1, 100, 313, 315, 700):
        assert projector.project(on_circle(along_m, 51.5), along_m - 4) == pytest.approx(
            (along_m, 1.5), abs=0.2
        )


def test_the_way_back_is_not_mistaken_for_the_way_out(tmp_path):
    out_and_back = [at(0, s) for s in range(100)] + [at(3, 100 - s) for s in range(105)]
    line = surveyed(tmp_path, map(sentence, out_and_back))
    assert not line.closed
    assert Projector(line).project(at(2, 20), 19)[0] == pytest.approx(20, abs=0.05)


def test_a_survey_with_a_hole_keeps_what_came_before_it_and_says_so(tmp_path):
    with pytest.raises(InputError, match=r"only the first \d+ m.*cut a corner"):
        surveyed(tmp_path, [sentence(at(0, s), 1 if 30 < s < 60 else 4) for s in range(100)])
    assert 27 < read_centre_line(tmp_path / "line.json").length_m < 31
    with pytest.raises(InputError, match="exists already"):
        surveyed(tmp_path, [])


def test_a_survey_without_good_fixes_says_why(tmp_path):
    with pytest.raises(InputError, match="fix quality is 1"):
        surveyed(tmp_path, [sentence(at(0, s), 1) for s in range(30)])


def test_a_newer_centre_line_is_refused_by_name(tmp_path):
    (tmp_path / "new.json").write_text(json.dumps(json.loads(STRAIGHT.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match="format 2"):
        read_centre_line(tmp_path / "new.json")


def test_an_antenna_further_back_than_the_surveys_puts_the_bumper_further_on():
    track = TrackPosition(LINE, Gnss(antenna_m=LINE.antenna_m + 1.5))
    track.receive(Fix(at(0.5, 10), 4, 0.8), 0, running=False)
    assert track.track_m == pytest.approx(11.5, abs=0.01)


def test_a_fix_that_jumps_or_leaves_the_line_is_rejected_and_none_moves_a_standing_car():
    track = TrackPosition(LINE, Gnss())
    for i, point in enumerate([at(0, 10), at(0, 20), at(8, 10), at(0, 11)]):
        track.receive(Fix(point, 4, 0.8), 0, running=i > 0)
        track.advance(0.0)
    assert (track.used, track.rejected, track.track_m) == (2, 2, pytest.approx(10, abs=0.01))


def test_fixes_correct_the_wheels_and_the_wheels_bridge_an_outage():
    rig = Rig("gnss-lost@1:3", speed=10, line=LINE, keys={"vehicle.odometer_error": 0.005}).engage().run(5)
    assert rig.mode is Mode.DRIVING
    assert rig.states[-1].odometer_m - rig.car.driven_m == pytest.approx(0.25, abs=0.02)
    assert rig.states[-1].position_m == pytest.approx(rig.car.driven_m, abs=0.03)
    assert max(state.extra[-1] for state in rig.states) == pytest.approx(2.1, abs=0.1)


def test_set_is_refused_without_a_fix_or_too_far_down_the_track():
    assert "no fix" in Rig("gnss-lost", line=LINE).run(0.7).sender.state.reason
    keys = {"route.length_m": 20, "route.usable_length_m": 56}
    assert Rig(speed=10, keys=keys).run(0.7).mode is Mode.DRIVING
    assert "track's end" in Rig(speed=10, line=LINE, keys=keys).run(0.7).sender.state.reason
