"""Programs as they really behave."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import pytest

import vil
from benchmarks.common.processes import alive, wait_until
from tests.batch.support import road
from tests.foreign.conftest import need_a_compiler

SHORT = {"route": {"speed_limit_mps": 10, "length_m": 20}}
EACH = "while read -r line; do {}; done"
AT_3_S = 'read -r a; echo 1; read -r a; echo 1; read -r a; echo 1; read -r a; echo "no licence" >&2; '


def drives_as_python_does(agent):
    run = vil.run(SHORT, agent)
    assert run.summary.status == "completed", run.summary.reason
    assert set(run.log["accel_request_mps2"]) == {0.5}
    return run


@pytest.mark.parametrize(
    "answer",
    [
        r"0.5\r\n",
        r"\n  +.5e0  \n\r\n",
        r"\357\273\2770.5\n",
        r'{"accel_mps2": 0.5, "notes": []}\r\n',
        r'{"accel_mps2": 0.5, "notes": {"cost": -nan, "slack": inf, "unit": "\265s"}}\n',
    ],
)
def test_an_answer_may_be_written_as_real_programs_do(answer, script):
    drives_as_python_does(script(EACH.format(f"printf '{answer}'")))


def test_notes_and_the_fallback_are_logged(script):
    answer = '{"accel_mps2": 0.5, "notes": {"cost": 2, "bad": nan, "mode": "no inf"}, "fell_back": true}'
    run = drives_as_python_does(script(EACH.format(f"echo '{answer}'")))
    assert (run.log["agent_cost"][0], run.log["agent_mode"][0]) == (2, "no inf")
    assert run.summary.fallback_steps == run.summary.agent_steps


def test_c_and_python_need_not_flush(script, tmp_path, monkeypatch):
    need_a_compiler()
    monkeypatch.setenv("VIL_AGENT_TIMEOUT_S", "5")
    source = """#include <stdio.h>
        int main() { int c, lines = 0; while ((c = getchar()) > 0) if (c == 10 && lines++) puts("0.5"); }"""
    subprocess.run(["cc", "-xc", "-", "-o", tmp_path / "lazy"], input=source, text=True, check=True)
    drives_as_python_does(tmp_path / "lazy")
    drives_as_python_does(
        script("import sys\ninput()\nfor _ in sys.stdin: print(0.5)", f"#!{sys.executable} -S\n")
    )


def test_the_lines_are_strict_json_with_every_field_of_the_records(script, tmp_path):
    def refuse(constant):
        raise AssertionError(constant)

    heard = tmp_path / "heard"
    program = script(f"tee {heard} | (read -r mission; {EACH.format('echo 1')})", "#!/bin/sh\n")
    green = {"at_m": 10, "green_s": 60, "yellow_s": 0, "red_s": 0}
    busy = {"at_m": 15, "green_s": [2, 4], "yellow_s": 2, "red_s": [1, 3]}
    scenario = SHORT | {"lights": [green, busy], "gps": {"dropouts_s": [[1, 3]]}}
    vil.run(scenario, f"{program}:gain=2:name=NaN or Infinity:step_s=0.5")
    lines = heard.read_bytes().splitlines()
    mission, *observations = (json.loads(line, parse_constant=refuse) for line in lines)
    assert len(lines[0]) > 1 << 16  # More than a pipe holds.
    assert set(mission) == {field.name for field in dataclasses.fields(vil.Mission)} | {"options", "step_s"}
    assert (mission["options"], mission["jerk_mps3"]) == ({"gain": 2, "name": "NaN or Infinity"}, 1e308)
    history = mission["stop_lines"][1]["history"]
    assert len(history["time_s"]) == len(history["phase"]) > 1000
    assert set(observations[0]) == {field.name for field in dataclasses.fields(vil.Observation)}
    assert observations[0]["lights"][0]["max_end_s"] == 1e308
    assert (observations[4]["time_s"], observations[4]["position_m"]) == (2, None)


def test_a_flood_of_errors_neither_blocks_it_nor_buries_the_terminal(script, capfd):
    drives_as_python_does(script(EACH.format("yes noise | head -c 500000 >&2; echo 0.5")))
    assert 1e5 < len(capfd.readouterr().err) < 3e5


@pytest.mark.parametrize(
    ("then", "said"),
    [
        ("exit 4", "crashed its process (exit status 4)."),
        ("kill -SEGV $$", "crashed its process (SIGSEGV)."),
        ("sleep 60 & exit 0", "crashed its process (exit status 0)."),
        ("echo Solving...; echo 1; sleep 60", "returned 'Solving...', which is neither"),
        ("echo nan; sleep 60", "returned 'nan'"),
        ("echo 0,5; sleep 60", "returned '0,5'"),
        ("echo true; sleep 60", "returned 'true'"),
        ("""echo '{"accel": 1}'; sleep 60""", "returned '{\"accel\": 1}'"),
        ("env printf '1\\n2\\n' | cat; sleep 60", "returned '2', unasked"),
        ("yes | tr -d '\\n'", "without a newline"),
        ("printf 0.5; sleep 60", "hung: no answer in 0.5 s"),
    ],
)
def test_a_fault_aborts_the_run_with_the_end_of_its_errors(then, said, script, monkeypatch):
    monkeypatch.setenv("VIL_AGENT_TIMEOUT_S", "0.5" if "hung" in said else "20")
    run = vil.run(SHORT, script(AT_3_S + then))
    assert (run.summary.exit_status, run.log["time_s"][-1]) == (3, 3)
    assert run.summary.reason.startswith("At 3.0 s the agent ")
    assert said in run.summary.reason
    assert run.summary.reason.endswith("Its error output ended: no licence")


def test_a_hang_is_told_alike_in_a_process_of_its_own_and_in_a_batch(script, tmp_path, monkeypatch):
    monkeypatch.setenv("VIL_AGENT_TIMEOUT_S", "0.5")
    program = script(AT_3_S + f"sleep 60 & echo $! >> {tmp_path}/pids; wait")
    alone = vil.run(SHORT, program, isolate=True).summary
    (result,) = vil.suite(road(tmp_path, "a"), program, 1, step_timeout_s=0.5).results
    for summary in alone, result.summary:
        assert "At 3.0 s the agent hung" in summary.reason
        assert summary.reason.endswith("flush its output. Its error output ended: no licence")
    wait_until(lambda: not any(alive(int(pid)) for pid in (tmp_path / "pids").read_text().split()), 10)


def test_it_may_tidy_up_and_then_its_children_end_too(script, tmp_path):
    drives_as_python_does(script(f"sleep 60 & {EACH.format('echo 0.5')}; sleep 0.1; echo $! > {tmp_path}/pid"))
    wait_until(lambda: not alive(int((tmp_path / "pid").read_text())), 10)


def test_it_is_gone_when_vil_is_killed(script, tmp_path):
    program = script(f"echo $$ > {tmp_path}/new; mv {tmp_path}/new {tmp_path}/pid; exec sleep 60")
    with subprocess.Popen([sys.executable, "-m", "vil", "run", "--agent", program], cwd=tmp_path) as parent:
        try:
            wait_until((tmp_path / "pid").exists)
        finally:
            parent.kill()
    wait_until(lambda: not alive(int((tmp_path / "pid").read_text())), 10)


def test_one_that_answers_the_mission_too_does_not_pass_unseen(script, caplog):
    summary = vil.run(SHORT, script(EACH.format("sleep 0.01; echo 1"), "#!/bin/sh\n")).summary
    assert "the mission with none" in summary.reason + caplog.text


def test_what_cannot_run_is_bad_input(script, tmp_path):
    def refused(agent, words):
        with pytest.raises(vil.InputError, match=words):
            vil.run(SHORT, agent)

    refused(f"{tmp_path}/absent", "No such file")
    refused(script("", "MZ"), "built for Windows")
    refused(script("", "#!/bin/sh\r\n"), "Windows line ends")
    refused(script("", "#!/no/such/python\n"), "/no/such/python")
    refused(f"{script('')}:step_s=0.25", "multiple of 0.1")
    Path(script("")).chmod(0o644)
    refused(f"{tmp_path}/my lab/my program", "chmod")


def test_a_batch_resumes_only_with_the_same_program_and_the_files_that_it_names(script, tmp_path):
    program = Path(script('exec "$(dirname "$0")/inner.sh"'))
    inner, table = program.with_name("inner.sh"), program.with_name("gains.txt")
    inner.write_text("#!/bin/sh\n" + EACH.format('cat "$(dirname "$0")/gains.txt"'))
    inner.chmod(0o755)
    table.write_text("1\n")

    def batch(runs):
        return vil.suite(
            road(tmp_path, "a", 20), str(program), runs, jobs=1, out=tmp_path / "out", report=False
        )

    assert batch(1).passed
    assert batch(2).resumed == 1
    table.write_text("2\n")
    with pytest.raises(vil.InputError, match=r"changed since, in the file gains\.txt"):
        batch(3)
    inner.write_text(inner.read_text() + "\n# Edited.")
    with pytest.raises(vil.InputError, match="changed since, in its code"):
        batch(3)


def test_a_program_that_is_rebuilt_during_a_batch_stops_it(script, tmp_path):
    program = script(EACH.format("echo 1") + '; echo >> "$0"')
    with pytest.raises(vil.InputError, match="not as it was when the batch began"):
        vil.suite(road(tmp_path, "a", 20), program, 2, jobs=1)


def test_the_hunt_finds_where_it_dies(script):
    (failure,) = vil.stress(SHORT, script(AT_3_S + "exit 1"), 2, jobs=1).failures
    assert (failure.kind, failure.repeats) == ("crash", True)
    assert "no licence" in failure.what
