"""The city, the shares and the agents of `vil fleet`, as users give them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from vil.core.scenario import Scenario
from vil.errors import InputError
from vil.loop.fleet import load_city
from vil.readers.scenario.load import bundled_scenarios, load_scenario
from vil.readers.scenario.street import CAR_SECTIONS
from vil.studies.batch.inputs.agents import Agents, agent_plugins
from vil.studies.batch.inputs.cases import Plugin

REFERENCE = "idm"
Shares = float | str | Iterable[float | str]


def listed_shares(shares: Shares) -> dict[str, float]:
    """In rising order, by the names of their entries. One text may hold several, with commas between."""
    given = [shares] if isinstance(shares, str) or not isinstance(shares, Iterable) else shares
    found: dict[str, float] = {}
    for text in (part.strip() for item in given for part in str(item).split(",") if part.strip()):
        share = _share(text)
        if (name := f"share {share:.12g}") in found:
            raise InputError(f"--share names {text} twice. Remove one. Decimals take a point.")
        found[name] = share
    if not found:
        raise InputError("--share names no share. Give one or more, as in 0.1,0.3,1.")
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _share(text: str) -> float:
    try:
        share = float(text)
    except ValueError:
        share = math.nan
    if not 0 <= share <= 1:
        raise InputError(
            f"--share {text}: give a fraction from 0 to 1, with a decimal point, such as 0.3 for 30%."
        )
    return abs(share)  # Not -0.


def with_reference(agents: Agents) -> list[Plugin]:
    """The reference comes first. One of `agents` that is the same driver stands for it."""
    plugins = agent_plugins(agents)
    reference = next((agent for agent in plugins if agent.command == REFERENCE), None)
    if reference is None and any(agent.label == REFERENCE for agent in plugins):
        raise InputError(f"--agents: the label '{REFERENCE}' is the reference's. Choose another.")
    return [reference or agent_plugins(REFERENCE)[0], *(agent for agent in plugins if agent is not reference)]


def city_of(
    source: str | Path,
    overrides: Mapping[str, Any],
    begin_s: float | None,
    span_s: float,
    additional: Sequence[str | Path],
    model: object,
) -> Scenario:
    """From a `.sumocfg`, or from a street's scenario, which also gives the keys of the cars."""
    if Path(source).suffix.lower() not in (".yaml", ".yml") and source not in bundled_scenarios():
        return load_city(source, overrides, begin_s, span_s, additional, model)
    scenario = load_scenario(source, overrides, model=model)
    if (street := scenario.street) is None:
        raise InputError(
            f"{source}: this scenario has no street, and so no city. Name one that has, or a .sumocfg."
        )
    city = load_city(street.sumo, overrides, begin_s, span_s, (*street.additional, *additional))
    return city.model_copy(update={section: getattr(scenario, section) for section in CAR_SECTIONS})
