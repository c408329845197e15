"""A run's verdict in one word, and whatever a reader must know before trusting its figures."""

import math
from typing import Literal

from vil.core.scenario import Gps
from vil.loop.record.figures import measure
from vil.loop.record.runs import Run
from vil.loop.record.trust import doubts

Verdict = Literal["passed", "failed", "aborted", "invalid"]


def verdict(run: Run) -> Verdict:
    if _contradiction(run):
        return "invalid"
    return "aborted" if run.summary.status == "aborted" else "passed" if run.summary.passed else "failed"


def caveats(run: Run) -> tuple[str, ...]:
    summary, notes = run.summary, []
    if contradiction := _contradiction(run):
        notes.append(f"The log does not bear out the summary: {contradiction}. A file was cut short or edited.")
    if len(run.log["time_s"]) < 2:
        notes.append("The log holds no drive, so there is nothing to measure.")
    elif summary.distance_m < run.scenario.length_m:
        notes.append(
            f"The figures cover only {summary.distance_m:.0f} of {run.scenario.length_m:g} m. "
            "Do not compare them with those of a finished run."
        )
    if summary.vehicle_details.get("armed") is False:
        notes.append("The vehicle was not armed. Its driver drove, and the agent's commands were only logged.")
    if unheard := [f"{c.at_m:g} m" for c in summary.crossings if c.phase == "unknown"]:
        notes.append(
            f"At {', '.join(unheard)} the light's colour at the crossing is not known. It may have been red."
        )
    if (gps := run.scenario.gps).believed_bound_m < gps.bound_m:
        notes.append(understated_gps(gps))
    if not summary.energy_complete:
        notes.append("Battery readings are missing for part of the drive, and the energy leaves that part out.")
    if (counts := summary.live_spat) and (counts.get("garbage") or not counts.get("messages")):
        notes.append(
            f"The live lights' feed brought {counts.get('messages')} SPaT messages. "
            f"{counts.get('garbage')} other datagrams were dropped."
        )
    doubted = doubts(run.scenario, run.log, summary.travel_time_s, summary.vehicle_details)
    return (*notes, *(doubt.text for doubt in doubted))


def understated_gps(gps: Gps) -> str:
    return (
        f"Fixes may err by {gps.bound_m:g} m, but agents were told {gps.believed_bound_m:g} m "
        "(gps.told_bound_m). The safety filter's guarantee does not hold."
    )


def _contradiction(run: Run) -> str | None:
    """Measure the log again. The tolerance allows for the five decimals that it is stored with."""
    figures = measure(run.scenario, run.log, run.lights)
    for key in ("travel_time_s", "distance_m", "energy_kj", "red_crossings"):
        stated, found = getattr(run.summary, key), getattr(figures, key)
        if not math.isclose(stated, found, rel_tol=1e-3, abs_tol=0.2):
            return f"it gives {key} = {found:.5g}, not {stated:.5g}"
    return None
