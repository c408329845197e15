import codecs
import re

import pytest

import vil
from vil.readers.scenario.load import bundled_scenarios
from vil.readers.scenario.stored import dump_scenario

CLEAN = """\
name: Straße
route: {speed_limit_mps: 15, length_m: 1000}
lights:
  - {at_m: 189, green_s: 30, yellow_s: 5, red_s: 25, green_start_s: 10, pass_by_s: 43}
"""


@pytest.fixture
def load(tmp_path):
    def load(content, overrides=None):
        path = tmp_path / "road.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return vil.load_scenario(path, overrides)

    return load


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("  -", "\u00a0\u00a0-"),
        CLEAN.replace("1000", "1e3"),
        CLEAN.replace("1000", "'1000'"),
        CLEAN.replace("green_start_s: 10", "green_start_s: 010"),
        f"---\n{CLEAN}gps:\n...\n",
        CLEAN.replace("green_s: 30, yellow_s: 5", "<<: {green_s: 30, yellow_s: 5, red_s: 99}"),
    ],
    ids=range(13),
)
def test_a_file_saved_or_typed_another_way_means_the_same(load, content):
    assert load(content) == load(CLEAN)


@pytest.mark.parametrize("name", ["no", "1e3", "2024-01-02", "010", "12:30"])
def test_a_name_stays_text_through_the_resolved_file(load, name):
    scenario = load(CLEAN.replace("Straße", name))
    assert scenario.name == load(dump_scenario(scenario)).name == name


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "holds no scenario"),
        (CLEAN.replace("1000}", "1000"), "broken YAML at line 3"),
        (CLEAN.replace("  -", "\t-"), "not tabs"),
        (CLEAN.encode() + b"# 5\xb0", "line 5: byte 0xB0"),
        (b"\x89PNG\r\n\x1a\n\0\0", "UTF-8"),
        (CLEAN + "name: again\n", "line 5: duplicate key 'name'"),
        (CLEAN + "---\n" + CLEAN, "2 YAML documents"),
        (CLEAN.replace("green_s", "gren_s"), "lights[0].gren_s: unknown key. Did you mean 'green_s'?"),
        (CLEAN.replace("speed_limit_mps: 15, ", ""), "route.speed_limit_mps is missing"),
        (CLEAN.replace("189", ".nan"), "lights[0].at_m = .nan"),
        (CLEAN.replace("189", "NaN"), "lights[0].at_m = NaN"),
        (CLEAN.replace("1000", "1e999"), "route.length_m = 1e999"),
        (CLEAN.replace("189", "-189"), "lights[0].at_m = -189"),
        (CLEAN.replace("189", "189,5"), "decimal comma"),
        (CLEAN.replace("189", "189 m"), "no unit"),
        (CLEAN.replace("189", "1890"), "lights[0].at_m = 1890: this is beyond the finish"),
        (CLEAN.replace("green_s: 30", "green_s: 0"), "lights[0].green_s = 0"),
        (CLEAN.replace("43", "12"), "lights[0].pass_by_s = 12"),
        (CLEAN.replace("15", "yes"), "route.speed_limit_mps = yes"),
        (CLEAN + "gps: {noise: pink}", "gps.noise = pink"),
        (CLEAN + "gps: {dropouts_s: [[9, 4]]}", "gps.dropouts_s[0]"),
        (CLEAN + "format: 2\nnovelty: 1", "in format 2"),
    ],
    ids=range(22),
)
def test_a_mistake_is_named_with_its_file(load, content, said):
    with pytest.raises(vil.InputError, match=rf"(?s)road\.yaml.*{re.escape(said)}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (CLEAN + "#" * 1_000_000, "limit of 1,000,000 bytes"),
        ("a: " + "[" * 100_000, "limit of 20 levels"),
        ("a: &a 1\nb: [" + "*a, " * 2001 + "]", "limit of 2000 YAML aliases"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)), "200,000"),
        ("a: &a [*a]", "20 levels"),
        (
            CLEAN + "".join(f"  - {{at_m: {i}.5, green_s: 9, yellow_s: 1, red_s: 1}}\n" for i in range(1000)),
            "limit of 1000",
        ),
        (CLEAN + "timeout_s: 90000", "86400"),
    ],
    ids=range(7),
)
def test_a_file_past_a_limit_is_refused_with_the_limit(load, content, said):
    with pytest.raises(vil.InputError, match=said):
        load(content)


def test_overrides_reach_any_key_and_read_as_yaml(load):
    scenario = load(
        CLEAN, {"gps.dropouts_s": "[[1, 2]]", "lights[0].pass_by_s": "null", "lights.0.red_s": "2e1"}
    )
    assert (scenario.gps.dropouts_s, scenario.lights[0].pass_by_s, scenario.lights[0].red_s) == (
        ((1, 2),),
        None,
        20,
    )


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("gps.bound", "5", "Did you mean 'bound_m'"),
        ("gps.bound_m", "-1", "gps.bound_m = -1"),
        ("gps.bound_m", "[", "--set gps.bound_m: broken YAML"),
        ("gps.bound_m", "\udcff", "not UTF-8|broken YAML"),
        ("lights.3.at_m", "5", "no index into a list of 1"),
        ("name.first", "x", "plain value"),
    ],
    ids=range(6),
)
def test_a_bad_override_is_named(load, key, value, said):
    with pytest.raises(vil.InputError, match=said):
        load(CLEAN, {key: value})


def test_every_bundled_scenario_survives_being_resolved(load):
    for name in bundled_scenarios():
        scenario = vil.load_scenario(name)
        assert load(dump_scenario(scenario)) == vil.load_scenario(name, {"route.length_m": scenario.length_m})
