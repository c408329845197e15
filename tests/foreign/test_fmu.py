"""Units in FMI 2 and 3, as the agent and as the vehicle."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pytest

import vil
from tests.batch.support import road
from vil.loop.agent_spec import AgentSpec

units = pytest.importorskip("tests.foreign.units", reason="needs the 'fmu' extra", exc_type=ImportError)
SHORT = {"route": {"speed_limit_mps": 10, "length_m": 60}}
both = pytest.mark.parametrize("version", [2, 3])


def holding(gain=0.5, target_mps=5, every_s=1.0):
    class Holds:
        step_s = every_s

        def __init__(self, mission):
            pass

        def step(self, observation):
            return gain * (target_mps - observation.speed_mps)

    return Holds


@both
def test_its_parameters_are_options(version, unit):
    ours = vil.run(SHORT, f"{unit(version)}:ctrl.gain=0.25:target_mps=7")
    assert ours.summary.energy_kj == vil.run(SHORT, holding(0.25, 7)).summary.energy_kj
    for option, words in {"target_mps=7.5": "integer", "target_mps=1e12": "", "gain=1": "ctrl.gain"}.items():
        with pytest.raises(vil.InputError, match=f"option.*{words}"):
            vil.run(SHORT, f"{unit(version)}:{option}")


@both
@pytest.mark.parametrize(("own_s", "every_s"), [(0.01, 0.1), (0.04, 0.2), (0.5, 0.5)])
def test_a_fixed_step_is_kept(version, own_s, every_s, unit):
    agent = f"{unit(version, step_s=own_s, fixed=True)}:fixed_s={own_s}"
    assert vil.run(SHORT, agent).summary.energy_kj == vil.run(SHORT, holding(every_s=every_s)).summary.energy_kj
    assert vil.run(SHORT, f"{agent}:step_s=2").summary.agent_step_s == 2
    if own_s > 0.01:
        with pytest.raises(vil.InputError, match=r"fixed step .* does not divide 0\.3 s"):
            vil.run(SHORT, f"{agent}:step_s=0.3")


@both
def test_inputs_of_every_type_get_what_an_agent_is_told(version, unit):
    inputs = {
        "position_m": "Real",
        "has_position_m": "Boolean",
        "lead.gap_m": "Real",
        "has_lead": "Boolean",
        "light_phase": "Integer" if version == 2 else "UInt8",
        "light2_at_m": "Integer",
        "light_timing_red_s": "Real" if version == 2 else "Float32",
        "limit_mps": "Real",
        "jerk_mps3": "Real",
        "has_traffic": "Boolean",
    }
    first = ("first_mps", "output", "Real", units.FIRST_SPEED, None)
    light = {"green_s": 4, "yellow_s": 3, "red_s": 30}
    scenario = {
        "route": {"speed_limit_mps": 10, "length_m": 150, "limits": [[100, 150, 6]]},
        "start": {"speed_mps": 5},
        "lights": [{"at_m": 60, **light}, {"at_m": 130.4, **light}],
        "gps": {"bound_m": 0, "dropouts_s": [[1.5, 4.5]]},
        "traffic": {"cars": [{"gap_m": 40, "speed_mps": 5, "leaves_s": 2.5}]},
    }
    log = vil.run(scenario, unit(version, [*units.AGENT, *units.echoes(inputs), first])).log

    def saw(name, *times_s):
        return [log[f"agent_saw_{name}"][10 * time_s] for time_s in times_s]

    assert saw("position_m", 1, 4, 5) == pytest.approx([5, 5, 25])
    assert saw("has_position_m", 1, 4, 5) == [1, 0, 1]
    assert saw("lead.gap_m", 0, 3) == pytest.approx([40, 1e9], abs=0.5)
    assert saw("has_lead", 0, 3) == [1, 0]
    assert saw("light_phase", 0, 5, 8, 28) == [1, 2, 3, 0]
    assert saw("light2_at_m", 0, 14) == [130, 1e9]
    assert saw("limit_mps", 0, 25) == [10, 6]
    assert saw("light_timing_red_s", 0) + saw("jerk_mps3", 0) + saw("has_traffic", 0) == [30, 1e9, 1]
    assert log["agent_first_mps"][0] == 5


@both
def test_words_and_flags_go_in_as_options_and_come_out_as_notes(version, unit):
    variables = [
        *units.AGENT,
        ("label", "parameter", "String", 0, None),
        ("status", "output", "String", 0, None),
        ("chosen", "parameter", "Enumeration", units.ECHOED, 1),
        ("mode", "output", "Enumeration", units.ECHOED, None),
        ("give_up", "parameter", "Boolean", units.ECHOED + 1, "false"),
        ("fell_back", "output", "Boolean", units.ECHOED + 1, None),
    ]
    run = vil.run(SHORT, f"{unit(version, variables)}:label=solved:chosen=2:give_up=true")
    assert (run.log["agent_status"][0], run.log["agent_mode"][0]) == ("solved", "brake")
    assert run.summary.fallback_steps == run.summary.agent_steps


def test_a_misspelt_input_is_warned_of_unless_it_is_set(unit, caplog):
    agent = unit(2, [*units.AGENT, *units.echoes({"velocity": "Real"})])
    assert vil.run(SHORT, f"{agent}:velocity=3").log["agent_saw_velocity"][0] == 3
    assert not caplog.text
    vil.run(SHORT, agent)
    assert "nothing feeds these inputs, so they stay as they start: velocity=0" in caplog.text


def test_two_instances_share_no_globals_and_a_skipped_step_is_made_up(unit):
    agent = AgentSpec.of(unit(2, [*units.AGENT, ("clock_s", "output", "Real", units.CLOCK, None)]))
    with vil.Episode(SHORT) as episode, contextlib.ExitStack() as made:
        slow, fast = (
            made.enter_context(
                contextlib.closing(AgentSpec.of(agent, {"target_mps": mps}).factory()(episode.mission))
            )
            for mps in (2, 8)
        )
        first = episode.reset()
        assert (slow.step(first), fast.step(first)) == (1, 4)
        slow.step([episode.step(0) for _ in range(3)][-1])
        assert slow.notes["clock_s"] == 4


@both
def test_a_unit_that_fails_aborts_the_run_with_its_message(version, unit):
    def reason(fault):
        run = vil.run(SHORT, f"{unit(version)}:fault={units.FAULTS[fault]}")
        assert (run.summary.exit_status, run.log["time_s"][-1]) == (3, 3)
        return run.summary.reason

    assert reason("fail").endswith("status Error. Its error output ended: solver diverged after 7 tries")
    assert {2: "Discard", 3: "asked to end"}[version] in reason("quit")
    with pytest.raises(vil.InputError, match=r"could not start.*solver diverged"):
        reason("refuse")


def test_a_crash_in_its_binary_costs_one_run_of_a_batch_and_leaves_no_files(unit, tmp_path, monkeypatch):
    (scratch := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setenv("TMPDIR", str(scratch))
    agent = unit(3)
    crashed, sound = vil.suite(road(tmp_path, "a"), [f"{agent}:fault=1", agent], 1, jobs=1).results
    assert crashed.summary.reason == "At 3.0 s the agent crashed its process (SIGSEGV)."
    assert sound.summary.passed
    assert list(scratch.iterdir()) == []


def test_a_batch_does_not_resume_with_a_unit_that_was_exported_anew(unit, tmp_path):
    def batch(agent, runs):
        return vil.suite(road(tmp_path, "a"), agent, runs, jobs=1, out=tmp_path / "out", report=False)

    assert batch(agent := unit(), 1).passed
    assert batch(agent, 2).resumed == 1
    with pytest.raises(vil.InputError, match="changed since, in its code"):
        batch(unit(step_s=0.1), 3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"files": {"binaries/win64/unit.dll": "MZ"}}, "only for win64. Export it .* source .* fmpy compile"),
        ({"version": 3, "files": {"sources/unit.c": ""}}, "holds its source, so run: fmpy compile"),
        ({"kind": "ModelExchange"}, "model exchange only. Export it for co-simulation"),
        ({"variables": [("accel", "output", "Real", 0, None)]}, "no output accel_mps2.*Did you mean 'accel'"),
        ({"files": {"binaries/linux64/unit.so": "damaged"}}, "could not start: Failed to load"),
    ],
)
def test_a_unit_that_cannot_run_is_bad_input(keys, words, unit):
    here = Path.cwd()
    with pytest.raises(vil.InputError, match=words):
        vil.run(SHORT, unit(**keys))
    assert Path.cwd() == here


def test_a_file_that_is_no_unit_is_bad_input(tmp_path):
    with pytest.raises(vil.InputError, match="No such file"):
        vil.run(SHORT, vehicle=str(tmp_path / "a.fmu"))
    (tmp_path / "a.fmu").write_text("version https://git-lfs.github.com/spec/v1")
    with pytest.raises(vil.InputError, match="no FMU, or it is damaged"):
        vil.run(SHORT, str(tmp_path / "a.fmu"))


@both
@pytest.mark.parametrize("own_s", [0.02, 0.04])
def test_a_plant_that_tells_only_its_speed_gets_the_rest(version, own_s, unit):
    prompt = SHORT | {"vehicle": {"lag_s": 0, "delay_s": 0}}
    plant = unit(version, units.PLANT, step_s=own_s, fixed=True)
    ours = vil.run(prompt, holding(), plant, vehicle_options={"fixed_s": own_s}).summary
    built_in = vil.run(prompt, holding()).summary
    assert ours.travel_time_s == pytest.approx(built_in.travel_time_s, abs=0.01)
    assert ours.energy_kj == pytest.approx(built_in.energy_kj, rel=0.03)


def test_a_plant_states_its_limits_by_parameter_or_by_option(unit):
    plant = unit(2, [*units.PLANT, ("accel_max_mps2", "parameter", "Real", units.ECHOED, 0.8)])
    run = vil.run(SHORT, holding(), plant, vehicle_options={"accel_min_mps2": "-1.5"})
    assert (run.scenario.vehicle.accel_min_mps2, np.max(run.log["accel_mps2"])) == pytest.approx((-1.5, 0.8))


def test_the_kinetic_energy_is_counted_at_the_plants_own_mass(unit):
    own = ("mass_kg", "parameter", "Real", units.ECHOED, 1600), ("battery_power_w", "output", "Real", 20, None)
    summary = vil.run(SHORT, holding(), unit(2, [*units.PLANT, *own])).summary
    assert (summary.battery_kj, summary.energy_kj) == pytest.approx((0, -1600 * 5**2 / 2e3), rel=0.001)


def test_a_plant_that_breaks_the_contract_is_refused_or_stopped(unit):
    with pytest.raises(vil.InputError, match="starts at 0 m/s.*start_speed_mps"):  # noqa: RUF043
        vil.run(SHORT | {"start": {"speed_mps": 4}}, holding(), unit(2, units.PLANT))
    with pytest.raises(vil.InputError, match="no input accel_cmd_mps2"):
        vil.run(SHORT, holding(), unit(2, units.PLANT[-1:]))
    with pytest.raises(vil.InputError, match=r"fixed step of 0\.5 s does not divide 0\.1 s"):
        vil.run(SHORT, holding(), unit(2, units.PLANT, step_s=0.5, fixed=True))
    options = {"fault": units.FAULTS["reverse"]}
    summary = vil.run(SHORT, holding(target_mps=-1), unit(2, units.PLANT), vehicle_options=options).summary
    assert (summary.exit_status, "the vehicle reversed" in summary.reason) == (3, True)


def test_a_crash_in_a_plants_binary_leaves_a_record(unit, cli, tmp_path):
    flags = "--agent", "cruise", "-V", "fault=1", "--out", "out", "--no-report"
    assert cli("run", "--vehicle", unit(3, units.PLANT), *flags).returncode == 3
    assert (
        vil.load_run(tmp_path / "out").summary.reason
        == "After 3.0 s the vehicle crashed its process (SIGSEGV)."
    )
