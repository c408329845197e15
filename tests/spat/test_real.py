"""Other people's recordings, against the right answers that lie beside them."""

import json

import numpy as np
import pandas as pd
import pytest

from vil.readers.spat import read_recording, states
from vil.readers.spat.messages import decode
from vil.readers.spat.wrappers import unwrap

ANTWERP = ["antwerp_2019-05-01.csv.gz", "antwerp_2019-06-07.csv.gz"]


@pytest.fixture
def folder(shared_data):
    if not (shared_data / "signals").is_dir():
        pytest.skip("needs third-party recordings in ../shared/data/signals")
    return shared_data / "signals"


@pytest.mark.parametrize("name", [*ANTWERP, "oregon_events.csv.gz", "cavelite_ntcip.pcap"])
def test_every_green_yellow_and_red(folder, name):
    recording = read_recording(folder / name)
    answers = pd.read_csv(folder / f"{name.partition('.')[0]}.greens.csv", dtype={"group": str})
    assert set(recording.groups) == set(answers["group"])
    for group_name, wanted in answers.groupby("group"):
        group = recording.groups[group_name]
        assert group.green_start_s == pytest.approx(wanted["green_start_s"].tolist(), abs=0.0015)
        assert not group.gaps()
        phases = group.history.phases()
        reds_s = np.array([from_s for from_s, _, phase in phases if phase == "red"])
        ends_s = {from_s: until_s for from_s, until_s, phase in phases if phase == "green"}
        found = [(ends_s[start_s], reds_s[reds_s > start_s][0]) for start_s in group.green_start_s]
        assert not (np.abs(found - wanted[["yellow_start_s", "red_start_s"]].to_numpy()) > 0.0015).any()


def test_antwerps_broken_promises(folder):
    groups = [group for name in ANTWERP for group in read_recording(folder / name).groups.values()]
    assert np.sum([group.promises("green") for group in groups], axis=0).tolist() == [2945, 0, 207]
    assert np.sum([group.promises("red") for group in groups], axis=0).tolist()[1:] == [0, 349]


def test_stored_messages(folder):
    for sample in json.loads((folder / "messages.json").read_text()):
        (message,), (wanted,) = decode(unwrap(bytes.fromhex(sample["hex"]))), sample["spat"]["intersections"]
        assert (message.intersection, message.minute) == (str(wanted["id"]["id"]), wanted.get("moy"))
        assert len(message.movements) == len(wanted["states"])
        for group in wanted["states"]:
            event, (state, ends_s) = group["state-time-speed"][0], message.movements[str(group["signalGroup"])]
            marks = [event["timing"].get(name, 36001) for name in ("minEndTime", "likelyTime", "maxEndTime")]
            assert states.J2735_NAMES[state] == event["eventState"]
            np.testing.assert_equal(ends_s, [mark / 10 if mark < 36000 else np.nan for mark in marks])
    history = read_recording(folder / "messages.hex").history(1, 2501)
    assert (history.min_end_s[0], history.likely_end_s[0], history.max_end_s[0]) == (-145, 12, 684)
