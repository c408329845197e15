"""Writes a batch's tables and figures, as one page and as files for a paper."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from vil.show.report.page import write_page
from vil.studies.batch.reports.export import export_table
from vil.studies.batch.reports.figures import Figures
from vil.studies.batch.reports.table import Table
from vil.studies.batch.results.batch import Batch, seeds_of
from vil.studies.batch.results.store import Export


def write_figures_and_tables(
    batch: Batch,
    tables: Sequence[Table],
    draw: Callable[[Figures], None],
    page: Path | None,
    export: bool,
    template: str,
    title: str,
    colours: Mapping[str, str],
) -> None:
    """The `template` extends `tables.html`. `colours` has each agent's."""
    assert batch.folder is not None
    for_paper = Export(batch.folder) if export else None
    if for_paper is not None:
        for table in tables:
            export_table(table, for_paper)
    draw(figures := Figures(for_paper))
    if page is not None:
        content = {"batch": batch, "tables": tables, "figures": figures.drawn, "colours": colours}
        write_page(page, template, title=title, seeds_of=seeds_of, **content)
