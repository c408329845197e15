"""JUnit XML, which CI systems show: a test suite for each agent, and a test case for each run."""

import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree as xml

from vil.batch.baseline import Change
from vil.batch.cases import Result
from vil.batch.results import Batch
from vil.files import write_text

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_junit(paths: Sequence[Path], batch: Batch, changes: Sequence[Change]) -> None:
    if not paths:
        return
    root = xml.Element("testsuites", name="vil suite")
    suites = {agent: xml.SubElement(root, "testsuite", name=agent) for agent in batch.agents}
    for result in batch.results:
        _add_run(suites[result.summary.agent], batch, result)
    if changes:
        against = xml.SubElement(root, "testsuite", name="baseline")
        for change in changes:
            _add_change(against, batch, change)
    for element in (*root, root):
        for key, tag in ("tests", "testcase"), ("failures", "failure"), ("errors", "error"):
            element.set(key, str(sum(1 for _ in element.iter(tag))))
        if element is not root:
            element.set("skipped", str(sum(1 for _ in element.iter("skipped"))))
        element.set("time", f"{sum(float(case.attrib['time']) for case in element.iter('testcase')):.3f}")
    xml.indent(root)
    text = _NOT_XML.sub("?", xml.tostring(root, encoding="unicode"))
    for path in paths:
        write_text(path, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n')


def _add_run(suite: xml.Element, batch: Batch, result: Result) -> None:
    scenario, agent, seed = result.key
    # Some CI systems show the name alone, so it says everything.
    name = f"{scenario}: {agent}, seed {seed}"
    case = xml.SubElement(suite, "testcase", classname=scenario, name=name, time=f"{result.wall_s:.3f}")
    if not result.summary.passed:
        tag = "error" if result.summary.status == "aborted" else "failure"
        _add_fault(case, tag, result.faults, batch.pointers(result))


def _add_change(suite: xml.Element, batch: Batch, change: Change) -> None:
    name = f"{change.scenario}: {change.agent}, against the baseline"
    case = xml.SubElement(suite, "testcase", classname=change.scenario, name=name, time="0")
    if change.faults:
        _add_fault(case, "failure", change.faults, change.pointers(batch))
    elif change.note:
        xml.SubElement(case, "skipped", message=change.note)


def _add_fault(case: xml.Element, tag: str, faults: Sequence[str], pointers: Sequence[str]) -> None:
    xml.SubElement(case, tag, message="; ".join(faults), type=tag).text = "\n".join((*faults, *pointers))
