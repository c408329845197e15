"""Deals cases out to workers, and takes their outcomes in."""

import itertools
import threading
from collections.abc import Callable, Iterator

from vil.batch.cases import Case, Outcome

_CHUNK_S = 0.5
_MOST_CASES = 64


class Dealer:
    """Safe to use from several threads."""

    def __init__(self, cases: Iterator[Case], count: int, accept: Callable[[Outcome], None]) -> None:
        self._cases, self._accept = cases, accept
        self._lock = threading.Lock()
        self._mean_s = _CHUNK_S
        self.undealt = count

    def deal(self, workers: int) -> list[Case]:
        """Enough cases to make the round trip cheap, and so few that the workers finish together."""
        with self._lock:
            size = min(_CHUNK_S / max(self._mean_s, 1e-6), self.undealt / (3 * workers), _MOST_CASES)
            chunk = list(itertools.islice(self._cases, max(int(size), 1)))
            self.undealt -= len(chunk)
            return chunk

    def take(self, outcome: Outcome) -> None:
        with self._lock:
            wall_s = outcome.result.wall_s if outcome.result.hung_under is None else 10 * _CHUNK_S
            self._mean_s += (wall_s - self._mean_s) / 4
            self._accept(outcome)
