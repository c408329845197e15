"""The verdict of a suite as JUnit XML, which CI systems show."""

import re
from collections.abc import Sequence
from xml.etree import ElementTree as xml

from vil.studies.batch.inputs.known import KnownFailure
from vil.studies.batch.results.batch import RunResult
from vil.studies.batch.results.changes import BaselineChange
from vil.studies.batch.results.suite import SuiteResult

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def junit_xml(batch: SuiteResult) -> str:
    """A test suite for each agent, with a test case for each run, and one suite for the baseline."""
    root = xml.Element("testsuites", name="vil suite")
    suites = {agent: xml.SubElement(root, "testsuite", name=agent) for agent in batch.agents}
    for result in batch.results:
        _add_run(suites[result.summary.agent], batch, result)
    if batch.changes:
        against = xml.SubElement(root, "testsuite", name="baseline")
        for change in batch.changes:
            _add_change(against, batch, change)
    for element in (*root, root):
        for key, tag in ("tests", "testcase"), ("failures", "failure"), ("errors", "error"):
            element.set(key, str(sum(1 for _ in element.iter(tag))))
        if element is not root:
            element.set("skipped", str(sum(1 for _ in element.iter("skipped"))))
        element.set("time", f"{sum(float(case.attrib['time']) for case in element.iter('testcase')):.3f}")
    xml.indent(root)
    text = _NOT_XML.sub("?", xml.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _add_run(suite: xml.Element, batch: SuiteResult, result: RunResult) -> None:
    scenario, agent, seed = result.key
    # Some CI systems show the name alone, so it says everything.
    name = f"{scenario}: {agent}, seed {seed}"
    case = xml.SubElement(suite, "testcase", classname=scenario, name=name, time=f"{result.wall_s:.3f}")
    if (mark := batch.excuse(result)) is not None:
        _add_known(case, mark, result.faults, batch.pointers(result))
    elif not result.summary.passed:
        tag = "error" if result.summary.status == "aborted" else "failure"
        _add_fault(case, tag, result.faults, batch.pointers(result))
    elif mended := [mark for mark in batch.now_passing if mark.names(*result.key)]:
        xml.SubElement(case, "system-out").text = "\n".join(mark.passes_now for mark in mended)


def _add_change(suite: xml.Element, batch: SuiteResult, change: BaselineChange) -> None:
    name = f"{change.scenario}: {change.agent}, against the baseline"
    case = xml.SubElement(suite, "testcase", classname=change.scenario, name=name, time="0")
    if change.faults and batch.accepted:
        xml.SubElement(case, "system-out").text = "\n".join(("Accepted as the new baseline:", *change.faults))
    elif (mark := batch.excuse(change)) is not None:
        _add_known(case, mark, change.faults, change.pointers(batch))
    elif change.faults:
        _add_fault(case, "failure", change.faults, change.pointers(batch))
    elif change.note:
        xml.SubElement(case, "skipped", message=change.note)


def _add_known(case: xml.Element, mark: KnownFailure, faults: Sequence[str], pointers: Sequence[str]) -> None:
    """JUnit has no word for an expected failure. As in pytest's files, it is a skipped test."""
    skipped = xml.SubElement(case, "skipped", message=f"Known failure: {mark.reason}", type="known failure")
    skipped.text = "\n".join((*faults, *pointers))


def _add_fault(case: xml.Element, tag: str, faults: Sequence[str], pointers: Sequence[str]) -> None:
    xml.SubElement(case, tag, message="; ".join(faults), type=tag).text = "\n".join((*faults, *pointers))
