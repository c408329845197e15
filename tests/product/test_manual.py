"""The manual names only pages, headings and functions that exist."""

import inspect
import re
from pathlib import Path

import pytest

import vil

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_names_are_exported(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    entry_point_groups = {"agents", "trainers", "vehicles"}
    assert set(re.findall(r"\bvil\.(\w+)", text)) - entry_point_groups <= {*vil.__all__, "gym"}


@pytest.mark.parametrize("name", [name for name in vil.__all__ if inspect.isfunction(getattr(vil, name))])
def test_an_exported_function_says_what_it_takes_and_what_comes_back(name):
    function = getattr(vil, name)
    signature, text = inspect.signature(function), inspect.getdoc(function)
    assert [
        key for key in signature.parameters if not re.search(rf"^ +(\w+, )*{key}(, \w+)*: ", text, re.M)
    ] == []
    assert signature.return_annotation is None or "Returns" in text
