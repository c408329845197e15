"""A point of the search, read as a series of choices. Near points make like drives."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

Data = dict[str, Any]
"""A scenario as its file has it."""

_Option = TypeVar("_Option")


class Genes:
    """Numbers from 0 to 1, each of which makes one choice.

    A drawing must read every gene every time, even one that it has no use for, so that each keeps its meaning.
    """

    def __init__(self, values: Iterable[float]) -> None:
        self._values = iter(values)
        self.count = 0

    def between(self, low: float, high: float, step: float = 1) -> float:
        """A multiple of `step`."""
        return rounded(low + self._next() * (high - low), step)

    def one_of(self, *options: _Option) -> _Option:
        """List an option twice to make it twice as likely, and put like options side by side."""
        return options[min(int(self._next() * len(options)), len(options) - 1)]

    def chance(self, share: float) -> bool:
        return self._next() > 1 - share

    def _next(self) -> float:
        self.count += 1
        return min(max(next(self._values), 0.0), 1.0)


Drawing = Callable[[Genes], Data]


def gene_count(draw: Drawing) -> int:
    genes = Genes(itertools.repeat(0.5))
    draw(genes)
    return genes.count


def rounded(value: float, step: float = 1) -> float:
    return round(round(value / step) * step, 6) + 0


def rounded_up(value: float, step: float = 1) -> float:
    return round(math.ceil(value / step - 1e-9) * step, 6)


def without(data: Data, keys: Sequence[str]) -> Data:
    return {key: value for key, value in data.items() if key not in keys}
