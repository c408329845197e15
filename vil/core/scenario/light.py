"""The keys of one light, of whichever kind."""

import dataclasses
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticKnownError

from vil.core.scenario.fields import MAX_TIME_S, Deadline, Distance, Duration, Id, Section
from vil.core.timing import Schedule, Timing
from vil.errors import InputError

StatusFault = Literal["failureFlash", "failureMode", "off", "noValidSPATisAvailableAtThisTime"]
"""The status bits of a SPaT message that say that it is not to be believed."""
ONE, RANGE = "(one number)", "(a range)"
"""Tags for the two forms of a phase's length. They are no part of its key."""


def _range(span_s: tuple[float, float]) -> tuple[float, float]:
    if span_s[0] > span_s[1]:
        raise ValueError("a range is [shortest, longest]")
    return span_s


def _form(value: Any) -> str:
    return RANGE if isinstance(value, list | tuple) else ONE


Green = Annotated[float, Field(ge=0.1, le=MAX_TIME_S)]
Offset = Annotated[float, Field(ge=-MAX_TIME_S, le=MAX_TIME_S)]
GreenOrRange = Annotated[
    Annotated[Green, Tag(ONE)] | Annotated[tuple[Green, Green], AfterValidator(_range), Tag(RANGE)],
    Discriminator(_form),
]
DurationOrRange = Annotated[
    Annotated[Duration, Tag(ONE)] | Annotated[tuple[Duration, Duration], AfterValidator(_range), Tag(RANGE)],
    Discriminator(_form),
]


class Change(Section):
    """From `time_s` on, the light follows its timing with these values replaced."""

    time_s: Deadline
    green_s: Green | None = None
    yellow_s: Duration | None = None
    red_s: Duration | None = None
    green_start_s: Offset | None = None


class Playback(Section):
    """A signal group of a recording."""

    file: str = Field(min_length=1, max_length=4096)
    group: Id
    intersection: Id | None = None
    start_s: float | None = Field(default=None, ge=0)
    """From the file's first row. Without it, the seed picks a moment."""

    @property
    def label(self) -> str:
        return self.group if self.intersection is None else f"{self.intersection}:{self.group}"


class LiveSpat(Section):
    """A signal group whose SPaT messages arrive over UDP."""

    port: int = Field(ge=1, le=65535)
    group: int = Field(ge=0, le=255)
    intersection: int | None = Field(default=None, ge=0, le=65535)
    region: int | None = Field(default=None, ge=0, le=65535)
    host: str = Field(default="127.0.0.1", min_length=1, max_length=255)
    """The address to listen on."""
    sender: str | None = Field(default=None, min_length=1, max_length=255)
    """The only IP address, or `address:port`, that is listened to."""
    ignore_status: tuple[StatusFault, ...] = ()
    """Status bits that this junction sets although it works."""

    @field_validator("ignore_status", mode="before")
    @classmethod
    def _as_names(cls, bits: Any) -> Any:
        """In any letter case. One bit needs no brackets, and YAML reads a bare `off` as false."""
        names = {name.lower(): name for name in get_args(StatusFault)} | {"false": "off"}
        listed = bits if isinstance(bits, list | tuple) else [bits]
        return [names.get(str(bit).lower(), bit) for bit in listed]


class SumoLink(Section):
    """The link of SUMO's signal that rules our lane. Loading a street fills it in."""

    signal: str
    link: int = Field(ge=0)
    plan: bool
    """Whether its program is fixed, with one green a cycle."""


class Light(Section):
    """Fixed-time if its phases are numbers, actuated if any is a range, or else recorded, live or SUMO's."""

    at_m: Distance
    recording: Playback | None = None
    live: LiveSpat | None = None
    sumo: SumoLink | None = None
    green_s: GreenOrRange | None = Field(default=None, validate_default=True)
    yellow_s: DurationOrRange | None = Field(default=None, validate_default=True)
    red_s: DurationOrRange | None = Field(default=None, validate_default=True)
    green_start_s: Offset | None = 0.0
    """Without it, an actuated light starts wherever the seed puts it."""
    pass_by_s: Deadline | None = None
    queue: int = Field(default=0, ge=0, le=200)
    """How many cars wait at its line at 0 s."""
    signal: Id | None = None
    """The map's own signal at this stop line. Given without `at_m`, as an id or `next`, it places the line."""
    changes: tuple[Change, ...] = Field(default=(), max_length=100)

    @property
    def kind(self) -> Literal["fixed-time", "actuated", "recorded", "live", "simulated"]:
        if self.sumo:
            return "simulated"
        if self.recording or self.live:
            return "recorded" if self.recording else "live"
        drawn = any(isinstance(span_s, tuple) for span_s in (self.green_s, self.yellow_s, self.red_s))
        return "actuated" if drawn else "fixed-time"

    def ranges_s(self) -> list[tuple[float, float]]:
        """The shortest and the longest green, yellow and red of a light that states them."""
        spans_s = self.green_s or 0.0, self.yellow_s or 0.0, self.red_s or 0.0
        return [span_s if isinstance(span_s, tuple) else (span_s, span_s) for span_s in spans_s]

    def schedule(self) -> Schedule:
        """The plan of a fixed-time light."""
        if self.kind != "fixed-time":
            raise InputError(
                f"The light at {self.at_m:g} m is {self.kind}, so it has no plan. See `Run.lights`."
            )
        (green_s, _), (yellow_s, _), (red_s, _) = self.ranges_s()
        timings = [Timing(green_s, yellow_s, red_s, self.green_start_s or 0.0)]
        changes = sorted(self.changes, key=lambda change: change.time_s)
        for change in changes:
            values = change.model_dump(exclude={"time_s"}, exclude_none=True)
            timings.append(dataclasses.replace(timings[-1], **values))
        return Schedule(tuple(timings), tuple(change.time_s for change in changes))

    @field_validator("green_s", "yellow_s", "red_s")
    @classmethod
    def _stated_unless_real(cls, span_s: Any, given: ValidationInfo) -> Any:
        """A real light has no plan to state. A live one must state its yellow, and a recorded one may."""
        if given.data.get("sumo"):
            return span_s
        recording, live = (given.data.get(key, "refused") for key in ("recording", "live"))
        if span_s is None and not recording and (not live or given.field_name == "yellow_s"):
            raise PydanticKnownError("missing")
        if span_s is not None and (recording or live) and given.field_name != "yellow_s":
            raise ValueError("a recorded or live light has its own phases. Remove this key")
        if isinstance(span_s, tuple) and (recording or live):
            raise ValueError("for a recorded or live light it must be one number, the shortest yellow")
        return span_s

    @model_validator(mode="after")
    def _of_one_kind(self) -> "Light":
        if self.recording and self.live:
            raise ValueError("it has both recording and live. Keep one")
        if self.kind != "fixed-time" and self.changes:
            raise ValueError(f"changes are for a fixed-time light, and this one is {self.kind}. Remove them")
        if (
            self.kind in ("recorded", "live")
            and self.green_start_s
            and "green_start_s" in self.model_fields_set
        ):
            raise ValueError(f"a {self.kind} light has no green_start_s. Remove it")
        if self.kind != "fixed-time" and "green_start_s" not in self.model_fields_set:
            object.__setattr__(self, "green_start_s", None)
        return self
