"""A table of results, described once for the terminal, the page, LaTeX and CSV."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from vil.studies.batch.results.stats import Estimate

Value = str | int | float | Estimate | None
Item = TypeVar("Item")


@dataclass(frozen=True)
class Column(Generic[Item]):
    key: str
    """Its name in a CSV file."""
    heading: str
    """A line break marks where it may be folded."""
    value: Callable[[Item], Value]
    unit: str = ""
    digits: int = 1
    brief: bool = True
    """Whether the terminal has room for it."""
    alarming: bool = False
    """True for a count that ought to be 0."""

    @property
    def title(self) -> str:
        return f"{self.heading} ({self.unit})".replace("\n ", "\n") if self.unit else self.heading

    def text(self, value: Value) -> str:
        """With an interval as ± half of it."""
        if isinstance(value, Estimate):
            half = "" if value.high is None else f" ± {self.text(value.high - value.value)}"
            return self.text(value.value) + half
        if isinstance(value, float):
            return f"{round(value, self.digits) + 0.0:.{self.digits}f}"
        return "–" if value is None else str(value)


@dataclass(frozen=True)
class Table:
    name: str
    """For its files."""
    title: str
    caption: str
    columns: Sequence[Column[Any]]
    rows: Sequence[Sequence[Value]]
    brief: bool = True
    """Whether the terminal shows it."""

    @classmethod
    def of(
        cls,
        name: str,
        title: str,
        caption: str,
        items: Iterable[Item],
        columns: Sequence[Column[Item]],
        *,
        brief: bool = True,
    ) -> "Table":
        """A row for each item. A column that would be empty is left out."""
        rows = [[column.value(item) for column in columns] for item in items]
        filled = [i for i in range(len(columns)) if any(row[i] is not None for row in rows)]
        rows = [[row[i] for i in filled] for row in rows]
        return cls(name, title, caption, [columns[i] for i in filled], rows, brief)

    def holds(self, place: int, kind: type) -> bool:
        """Whether one column has a value of this type."""
        return any(isinstance(row[place], kind) for row in self.rows)

    @property
    def is_text(self) -> list[bool]:
        return [self.holds(place, str) for place in range(len(self.columns))]
