import random

import pytest

from vil import Timing
from vil.core.timing import Schedule


@pytest.mark.parametrize(
    ("time_s", "phase", "remaining_s"),
    [
        (0, "green", 7),
        (7, "yellow", 5),
        (12, "red", 25),
        (36.99, "red", 0.01),
        (37, "green", 30),
        (97, "green", 30),
    ],
)
def test_a_light_runs_green_yellow_red_on_both_sides_of_its_offset(time_s, phase, remaining_s):
    timing = Timing(30, 5, 25, 37)
    assert timing.phase(time_s) == phase
    assert timing.remaining_s(time_s) == pytest.approx(remaining_s)


def test_a_light_without_yellow_or_red_is_always_green():
    assert {phase for _, _, phase in Timing(10, 0, 0, 3).spans(0, 100)} == {"green"}


def test_a_computed_start_of_green_is_green_whatever_the_decimals():
    rng = random.Random(0)
    for _ in range(3000):
        timing = Timing(*(round(rng.uniform(0.1, 120), 1) for _ in range(4)))
        time_s = rng.uniform(0, rng.choice((600, 86_400)))
        start_s, end_s = timing.green(time_s)
        assert timing.phase(start_s) == "green"
        assert timing.phase(start_s - 1e-6) == "red"
        assert timing.phase(end_s) == "yellow"


def test_spans_tile_the_time_and_agree_with_the_definition():
    rng = random.Random(1)
    for _ in range(200):
        green, yellow, red, offset = (round(rng.uniform(0.1, 60), 2) for _ in range(4))
        spans = list(Timing(green, yellow, red, offset).spans(0, 500))
        assert [span[0] for span in spans] == [0, *(span[1] for span in spans[:-1])]
        for start_s, end_s, phase in spans:
            into_s = ((start_s + end_s) / 2 - offset) % (green + yellow + red)
            if end_s - start_s > 1e-6:
                assert phase == ("green" if into_s < green else "yellow" if into_s < green + yellow else "red")


def test_a_changed_plan_takes_over_at_its_time():
    schedule = Schedule((Timing(30, 5, 25, 40), Timing(30, 5, 25, 20)), (25.0,))
    assert schedule.phase(24.9) == "red"
    assert schedule.next_showing_s(16) == 25
