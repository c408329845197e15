"""The keys of a car profile, with their defaults and limits."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from vil.core.scenario.fields import ANY_CASE, Section

PROFILE_FORMAT = 1
MOST_SET_SPEED = 180
_STALE_S = 0.25
_BUTTONS_STALE_S = 2.0  # The unit that sends them pauses for 0.5 to 1 s on some cars.
_OPTIONAL_ROLES = ("limiter", "accel", "miles", "pack_voltage", "pack_current")


def _maybe_hex(value: Any) -> Any:
    return int(value, 16) if isinstance(value, str) and value.lower().startswith("0x") else value


Whole = Annotated[int, BeforeValidator(_maybe_hex)]
Byte = Annotated[Whole, Field(ge=0, le=0xFF)]
CanId = Annotated[Whole, Field(ge=0, le=0x7FF)]


class Bus(Section):
    bitrate: int = Field(gt=0)
    data_bitrate: int | None = Field(default=None, gt=0)
    """Given for CAN FD, and absent for classic CAN."""
    sample_point: float = Field(default=0.8, ge=0.5, le=0.95)
    data_sample_point: float = Field(default=0.8, ge=0.5, le=0.95)
    """Where in a bit CAN FD reads it. The defaults are SAE J2284-4's, which panda uses for these cars."""
    options: dict[str, str] = Field(default_factory=dict)
    """Passed on to python-can's `Bus`."""


class Checksum(Section):
    """Computed over the frame's other bytes. The three numbers are for `crc8`; these are SAE J1850's."""

    signal: str
    kind: Annotated[Literal["hyundai", "crc8", "sum8", "xor8"], ANY_CASE]
    polynomial: Byte = 0x1D
    initial: Byte = 0xFF
    final_xor: Byte = 0xFF


class Frame(Section):
    rate_hz: float = Field(ge=1, le=1000)
    stale_s: float | None = Field(default=None, gt=0, le=10)
    """Read it through `CarProfile.stale_s`, which knows the default."""
    counter: str | None = None
    counter_max: int | None = Field(default=None, ge=1)
    """The count after which it starts again, if that is not the most that its bits can hold."""
    checksum: Checksum | None = None
    unused: dict[str, float] = Field(default_factory=dict)
    """What these signals read on a car that does not use them."""


class Quantity(Section):
    """The mean of some signals, times `scale`, in SI units."""

    frame: str
    signals: tuple[str, ...] = Field(min_length=1)
    scale: float = 1.0


class Flag(Section):
    frame: str
    signal: str
    equals: float | None = None
    above: float | None = None

    @property
    def on_value(self) -> float:
        return self.equals or 0 if self.above is None else self.above + 1

    def holds(self, value: float) -> bool:
        return value == self.equals if self.above is None else value > self.above

    @model_validator(mode="after")
    def _one_test(self) -> "Flag":
        if (self.equals is None) == (self.above is None):
            raise ValueError("give either 'equals' or 'above'")
        return self


class SignalMap(Section):
    speed: Quantity
    accelerator: Flag
    in_drive: Flag
    brake: Flag
    set_button: Flag
    cancel_button: Flag
    cruise_fault: Flag | None = None
    limiter: Flag | None = None
    accel: Quantity | None = None
    miles: Flag | None = None
    """The instrument cluster shows miles."""
    pack_voltage: Quantity | None = None
    pack_current: Quantity | None = None
    """What the battery broadcasts. Discharge is positive, after `scale`."""


class Command(Section):
    frame: str
    accel: str
    """The signal for the acceleration in m/s², after the jerk limit."""
    target: str | None = None
    """A signal for the same before the jerk limit."""
    stop_request: str | None = None
    set_speed: str | None = None
    set_speed_unit: Annotated[Literal["kph", "mph"], ANY_CASE] = "kph"
    """The cluster's unit, for as long as `signals.miles` has not been heard."""
    active: dict[str, float] = Field(min_length=1)
    inactive: dict[str, float] = Field(min_length=1)
    always: dict[str, float] = Field(default_factory=dict)
    send_while_waiting: bool = True
    """Send idle frames before SET and after the release, for a car that reports a fault without them."""
    handover: bool = False
    """The factory sender is still live when a run is started, and the team then silences it."""
    tester_present: tuple[CanId, ...] = ()
    """The diagnostic ids of the units that must be kept silent."""

    @property
    def varying(self) -> list[str]:
        """The signals whose values are worked out for each frame."""
        return list(filter(None, (self.accel, self.target, self.stop_request, self.set_speed)))


class Companion(Section):
    """A frame that the silenced unit used to send, and that the car misses. Its content never changes."""

    values: dict[str, float] = Field(default_factory=dict)
    bus: Annotated[Literal["main", "second"], ANY_CASE] = "main"


class CommandLimits(Section):
    accel_min_mps2: float = Field(ge=-6, le=-1)
    accel_max_mps2: float = Field(gt=0, le=4)
    jerk_mps3: float = Field(ge=1, le=20)
    stop_mps2: float = Field(ge=1, le=6)
    """The deceleration of a controlled stop."""
    response_s: float = Field(ge=0, le=2)
    """How long the car takes to follow a command."""

    @model_validator(mode="after")
    def _stop_in_range(self) -> "CommandLimits":
        if self.stop_mps2 > -self.accel_min_mps2:
            raise ValueError("stop_mps2 brakes harder than accel_min_mps2 allows. Lower it")
        return self


class ReplyField(Section):
    """Two big-endian bytes of the battery's reply, counted from its leading 0x62, and what is possible."""

    byte: int = Field(ge=3)
    signed: bool = False
    scale: float
    min: float
    max: float


class Battery(Section):
    request_id: CanId
    reply_id: CanId
    identifier: Annotated[Whole, Field(ge=0, le=0xFFFF)]
    reply_bytes: int = Field(ge=7, le=4095)
    rate_hz: float = Field(default=10.0, ge=2, le=10)
    voltage: ReplyField
    current: ReplyField
    """Discharge is positive, after `scale`."""
    watchdog: bool = False
    """Take a battery that stops answering for an adapter that has stopped sending, unless that echoes."""

    @model_validator(mode="after")
    def _fits_together(self) -> "Battery":
        if max(self.voltage.byte, self.current.byte) + 2 > self.reply_bytes:
            raise ValueError("a reading lies beyond reply_bytes")
        if self.request_id == self.reply_id:
            raise ValueError("request_id and reply_id must differ")
        return self


class Gnss(Section):
    antenna_m: float = Field(default=2.5, ge=0, le=20)
    """How far the antenna is behind the front bumper."""
    qualities: tuple[Annotated[int, Field(ge=1, le=5)], ...] = Field(default=(2, 4, 5), min_length=1)
    """GGA's fix qualities to accept: 1 plain, 2 differential, 4 RTK fixed, 5 RTK float."""
    max_hdop: float = Field(default=2.5, gt=0)


class CarProfile(Section):
    format: int = Field(default=PROFILE_FORMAT, ge=1, le=PROFILE_FORMAT)
    extends: str | None = None
    dbc: str
    bus: Bus
    second_bus: Bus | None = None
    frames: dict[str, Frame]
    signals: SignalMap
    command: Command
    companions: dict[str, Companion | None] = Field(default_factory=dict)
    """By frame. `None` takes back one that was inherited."""
    limits: CommandLimits
    battery: Battery | None = None
    gnss: Gnss = Gnss()

    @property
    def sources(self) -> dict[str, Flag | Quantity]:
        """The signals that this profile reads, by their role."""
        return {role: source for role, source in self.signals if source is not None}

    @property
    def required_frames(self) -> set[str]:
        """A car that never sends the other frames can still be driven."""
        return {source.frame for role, source in self.sources.items() if role not in _OPTIONAL_ROLES}

    @property
    def sent_companions(self) -> dict[str, Companion]:
        return {name: companion for name, companion in self.companions.items() if companion is not None}

    @property
    def sent_frames(self) -> dict[str, str]:
        """The bus of the command frame and of each companion."""
        return {self.command.frame: "main"} | {name: each.bus for name, each in self.sent_companions.items()}

    @property
    def buses(self) -> dict[str, Bus]:
        """Those that the profile uses. The second is like the main one unless `second_bus` says otherwise."""
        needs_second = "second" in self.sent_frames.values()
        return {"main": self.bus} | ({"second": self.second_bus or self.bus} if needs_second else {})

    def may_pause(self, frame: str) -> bool:
        """Whether nothing rests on this frame but the cruise buttons. The pedals work without it."""
        roles = {role for role, source in self.sources.items() if source.frame == frame}
        return roles <= {"set_button", "cancel_button", *_OPTIONAL_ROLES} and frame in self.required_frames

    def stale_s(self, frame: str) -> float:
        return self.frames[frame].stale_s or (_BUTTONS_STALE_S if self.may_pause(frame) else _STALE_S)
