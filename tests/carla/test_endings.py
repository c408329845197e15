import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import vil
from tests.carla.driving import assert_left_in_order, drive, flags, options, own_port, road, world_of
from vil.vehicles.carla import Carla


@pytest.mark.parametrize(
    ("listening", "words"), [(False, "No CARLA server at"), (True, "no CARLA server answered")]
)
def test_a_port_without_a_server_is_bad_input(carla, tmp_path, listening, words):
    with own_port(listening) as port, pytest.raises(vil.InputError, match=words) as caught:
        drive(SimpleNamespace(host="127.0.0.1", port=port), road(9), out=tmp_path / "run", timeout_s=0.3)
    assert f"127.0.0.1:{port}" in str(caught.value)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("version", ["0.9.14", "0.10.0", "a1b2c3d"])
def test_another_version_is_refused_before_the_world_is_opened(standin, version):
    ours = standin.ask("version")
    standin.ask("change", {"version": version})
    with pytest.raises(vil.InputError, match=f"client is {ours} and the server at .* is {version}"):
        drive(standin, road(9))
    assert "get_episode_info" not in standin.ask("inspect")["calls"]


def test_a_build_from_source_can_be_used(standin):
    standin.ask("change", {"version": standin.ask("version") + "-3-gabcdef"})
    assert drive(standin, road(1)).summary.passed
    standin.ask("change", {"version": "a1b2c3d"})
    assert drive(standin, road(1), any_version=True).summary.passed


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"port": 70_000}, "70000"),
        ({"step_s": 0.5}, "step_s = 0.5"),
        ({"step_s": 0.03}, "divide a second"),
        ({"timeout_s": 0}, "timeout_s = 0"),
        ({"model": "walker.pedestrian.0001"}, "name a vehicle"),
        ({"model": "vehicle.tesla.model4"}, "Did you mean 'vehicle.tesla.model3'"),
    ],
)
def test_a_bad_option_is_named(server, option, words):
    with pytest.raises(vil.InputError, match=words):
        drive(server, road(9), **option)
    assert_left_in_order(server)


@pytest.mark.parametrize(
    ("quirks", "words"),
    [
        ({"refuses": ["spawn_actor"]}, "could not spawn"),
        ({"refuses": ["load_new_episode"]}, "could not build the road"),
        ({"asleep_s": 1000}, "did not move"),
    ],
)
def test_a_failure_while_setting_up_is_bad_input_and_leaves_nothing(standin, quirks, words):
    standin.ask("change", quirks)
    with pytest.raises(vil.InputError, match=words):
        drive(standin, road(9))
    assert_left_in_order(standin)


@pytest.mark.parametrize(
    ("event", "words"), [("vanish", "vanished"), ("shove", "left its lane at 2"), ("reload", "vanished|Lost")]
)
def test_a_mishap_aborts_the_run_and_the_server_is_put_back(standin, event, words):
    standin.ask("change", {"events": [[20, event]]})
    run = drive(standin, road(100, [90]))
    assert (run.summary.status, run.summary.exit_status) == ("aborted", 3)
    assert any(word in run.summary.reason for word in words.split("|")), run.summary.reason
    assert run.log["position_m"][-1] == pytest.approx(20, abs=1)
    assert_left_in_order(standin)


@pytest.mark.parametrize("event", ["die", "hang"])
def test_a_lost_server_gives_exit_3_with_the_log_kept(standin, cli, tmp_path, event):
    standin.ask("change", {"events": [[20, event]]})
    done = cli("run", *flags(standin), "--agent", "cruise", "-V", "timeout_s=2", "--out", "run", "--no-report")
    standin.close()
    run = vil.load_run(tmp_path / "run")
    assert done.returncode == 3
    assert "Lost the CARLA server" in run.summary.reason
    assert run.log["position_m"][-1] == pytest.approx(20, abs=1)


def start_long_run(server, folder):
    """The real command, once it is on its way behind another car."""
    (folder / "long.yaml").write_text(json.dumps(road(20_000, [100]) | {"traffic": {"cars": [{"gap_m": 40}]}}))
    command = [
        sys.executable,
        "-m",
        "vil",
        "run",
        "long.yaml",
        "--agent",
        "cruise",
        "--out",
        "run",
        "--no-report",
    ]
    process = subprocess.Popen([*command, *flags(server)], cwd=folder, stdout=subprocess.DEVNULL)
    log = folder / "run" / "log.csv"
    while not log.exists() or log.stat().st_size < 3000:
        assert process.poll() is None
        time.sleep(0.02)
    return process


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_an_interrupted_run_puts_the_server_back(server, tmp_path, number):
    process = start_long_run(server, tmp_path)
    process.send_signal(number)
    assert process.wait(60) == 3
    assert "Interrupted" in vil.load_run(tmp_path / "run").summary.reason
    assert_left_in_order(server)


def test_check_leaves_a_live_run_alone_and_clears_up_after_a_killed_one(server, tmp_path):
    process = start_long_run(server, tmp_path)
    try:
        busy = vil.check(road(50), "carla", vehicle_options=options(server))[-1]
        assert process.poll() is None
    finally:
        process.kill()
        process.wait()
    assert (busy.subject, busy.ok) == ("mode", False)
    assert "Another client" in busy.detail
    assert world_of(server)[1].get_settings().synchronous_mode
    findings = {
        finding.subject: finding for finding in vil.check(road(50), "carla", vehicle_options=options(server))
    }
    assert list(findings)[-7:] == ["client", "server", "versions", "mode", "map", "spawn", "step test"]
    assert all(finding.ok for finding in findings.values())
    assert "freed it from synchronous mode and removed 2 of our actors" in findings["mode"].detail
    assert_left_in_order(server)


def test_check_says_which_stage_failed_and_what_to_do(standin):
    def last(scenario=road(50), **more):  # noqa: B008
        finding = vil.check(scenario, "carla", vehicle_options=options(standin, **more))[-1]
        assert not finding.ok
        assert finding.remedy
        return finding.subject

    with own_port(listening=False) as port:
        assert last(port=port) == "server"
    assert last(road(50, map="Town99")) == "map"
    assert last(model="vehicle.none") == "spawn"
    standin.ask("change", {"response": 0.15})
    assert last() == "spawn"
    standin.ask("change", {"response": 1, "faults": [["throttle", 2, 4, None]]})
    assert last() == "step test"
    standin.ask("change", {"version": "0.9.13"})
    assert last() == "versions"


def test_the_users_own_settings_come_back(standin):
    _client, world = world_of(standin)
    settings = world.get_settings()
    settings.no_rendering_mode, settings.max_substeps, settings.fixed_delta_seconds = True, 7, 0.025
    world.apply_settings(settings)
    before = standin.ask("inspect")["settings"]
    drive(standin, road(1))
    assert standin.ask("inspect")["settings"] == before


def test_a_second_client_that_ticks_ends_the_run(server):
    car = Carla(vil.load_scenario(road(50)), **options(server))
    try:
        car.connect()
        car.start(None)
        world_of(server)[1].tick()
        with pytest.raises(vil.VehicleError, match="Another client"):
            car.step(0.0)
    finally:
        car.close()


def test_the_client_is_imported_only_when_it_is_needed():
    code = "import sys, vil.show.view.mirror; sys.exit('carla' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
