"""The few errors that the harness raises. Each says what failed, with which value, and what to try."""

import contextlib
import difflib
import traceback
from collections.abc import Iterable, Iterator


class VilError(Exception):
    """Base of every error that is reported as a message rather than a traceback."""


class InputError(VilError):
    """Bad input, or nothing to connect to. Nothing has moved; the exit status is 2."""


class RunAbortedError(VilError):
    """The agent, the vehicle or the driver ended a run on the way; the exit status is 3."""


class AgentError(RunAbortedError):
    """The agent raised, hung, or returned something that is not an acceleration."""


class VehicleError(RunAbortedError):
    """The vehicle failed, or its driver took over."""


@contextlib.contextmanager
def about(subject: object) -> Iterator[None]:
    """Put the name of a file or a key before any `InputError` that is raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known` to a mistyped `word`, and lists the rest."""
    names = sorted(known)
    if not names:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.4)
    listing = f"Known: {', '.join(names)}."
    return f"Did you mean '{nearest[0]}'? {listing}" if nearest else listing


def abridged(items: Iterable[object], most: int) -> str:
    """The first few of a list for a message, as in "1, 2 and 5 more"."""
    texts = [str(item) for item in items]
    more = len(texts) - most
    return ", ".join(texts[:most]) + (f" and {more} more" if more > 0 else "")


def describe(error: BaseException) -> str:
    """An error in a user's code, and where it was raised."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"
