"""Why a car profile and its DBC could put a wrong frame on the bus, or misread one. Each yields sentences."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping

from cantools.database import Message, Signal

from vil.errors import VehicleError, suggest
from vil.vehicles.ioniq5.frames import HYUNDAI_XOR_BY_LENGTH, Codec, bits_of
from vil.vehicles.ioniq5.schema import MOST_SET_SPEED, CarProfile, Flag, Quantity

_MOST_STALE_S = 1.0  # What panda's firmware allows.
_MOST_PAUSE_S = 3.0


def unknown_names(profile: CarProfile, messages: Mapping[str, Message]) -> Iterator[str]:
    for key, frame, signals in _uses(profile):
        if frame not in messages:
            yield f"{key}.frame = {frame}: {profile.dbc} has no such message. {suggest(frame, messages)}"
        elif frame not in profile.frames:
            yield f"{key}.frame = {frame}: it is not under 'frames'. Add it there, with its rate_hz."
        else:
            known = [signal.name for signal in messages[frame].signals]
            named = [*_protection(profile, frame), *profile.frames[frame].unused]
            for where, wanted in ((key, signals), (f"frames.{frame}", named)):
                for name in wanted:
                    if name not in known:
                        yield f"{where}: {frame} has no signal '{name}'. {suggest(name, known)}"


def unsafe(profile: CarProfile, codecs: Mapping[str, Codec]) -> Iterator[str]:
    """Take only the first: each check counts on those before it."""
    yield from _shared_frames(profile, codecs)
    for name, codec in codecs.items():
        yield from (f"frames.{name}: {problem}" for problem in _unsound_message(profile, codec.message))
        yield from _unsafe_frame(profile, name, codec)
    for role, source in profile.sources.items():
        if isinstance(source, Flag) and not codecs[source.frame].fits(source.signal, source.on_value):
            yield f"signals.{role}: '{source.signal}' can never be {source.on_value:g}. Check the DBC."
        if isinstance(source, Quantity) and not source.scale:
            yield f"signals.{role}.scale = 0: the signal would always read 0. Give its scale to SI units."
    if profile.signals.speed.scale < 0:
        yield f"signals.speed.scale = {profile.signals.speed.scale:g}: it must be greater than 0."
    yield from _unsafe_command(profile, codecs[profile.command.frame])
    for name, companion in profile.sent_companions.items():
        if codecs[name].spec.rate_hz > 100:
            yield f"frames.{name}.rate_hz = {codecs[name].spec.rate_hz:g}: a companion goes at most 100 Hz."
        yield from _unsendable(f"companions.{name}", "values", codecs[name], [companion.values])


def _uses(profile: CarProfile) -> Iterator[tuple[str, str, list[str]]]:
    """Each key of the profile that names a frame, with that frame and the signals that it names."""
    c = profile.command
    yield "command", c.frame, [*c.varying, *c.active, *c.inactive, *c.always]
    for role, source in profile.sources.items():
        names = source.signals if isinstance(source, Quantity) else [source.signal]
        yield f"signals.{role}", source.frame, [*names]
    for name, companion in profile.sent_companions.items():
        yield f"companions.{name}", name, [*companion.values]


def _protection(profile: CarProfile, frame: str) -> list[str]:
    """The frame's counter and checksum signals."""
    spec = profile.frames[frame]
    return list(filter(None, (spec.counter, spec.checksum.signal if spec.checksum else None)))


def _shared_frames(profile: CarProfile, codecs: Mapping[str, Codec]) -> Iterator[str]:
    c, read = profile.command, {source.frame for source in profile.sources.values()}
    if c.frame in read:
        yield f"command.frame = {c.frame}: 'signals' reads it too. The command needs a frame of its own."
    for name in profile.sent_companions.keys() & {*read, c.frame}:
        yield f"companions.{name}: the profile has another use for it. A companion needs a frame of its own."
    on_main = (name for name in codecs if profile.sent_frames.get(name, "main") == "main")
    users = [(name, codecs[name].key) for name in on_main]
    users += [("command.tester_present", (unit, False)) for unit in c.tester_present]
    if battery := profile.battery:
        users += [("battery", (frame_id, False)) for frame_id in (battery.request_id, battery.reply_id)]
    for (first, key), (second, other) in itertools.combinations(users, 2):
        if key == other:
            yield f"{first} and {second} have the same id, 0x{key[0]:X}. Give each its own."


def _unsound_message(profile: CarProfile, message: Message) -> Iterator[str]:
    if message.is_multiplexed():
        yield "multiplexed messages are not supported. Use a plain one."
    remedy = f"Correct {profile.dbc}."
    for name in _repeated([signal.name for signal in message.signals]):
        yield f"it has two signals called '{name}'. {remedy}"
    for signal in message.signals:
        if max(bits_of(signal), default=0) >= 8 * message.length:
            yield f"'{signal.name}' reaches beyond its {message.length} bytes. {remedy}"
        if not signal.scale or not signal.length:
            yield f"'{signal.name}' has a length or a scale of 0. {remedy}"
    used = {name for _, frame, names in _uses(profile) if frame == message.name for name in names}
    vital = used.difference(profile.command.always).union(_protection(profile, message.name))
    for first, second in itertools.combinations(message.signals, 2):
        if not set(bits_of(first)).isdisjoint(bits_of(second)) and not _harmless(first, second, vital):
            yield f"the signals '{first.name}' and '{second.name}' overlap, which garbles the frame. {remedy}"


def _harmless(first: Signal, second: Signal, vital: set[str]) -> bool:
    """opendbc's own DBC has such a pair. cantools packs each byte order apart, so no other signal shifts."""
    return first.byte_order != second.byte_order and vital.isdisjoint((first.name, second.name))


def _unsafe_frame(profile: CarProfile, name: str, codec: Codec) -> Iterator[str]:
    message, spec, bus = codec.message, codec.spec, profile.sent_frames.get(name, "main")
    if message.length > 8 and profile.buses[bus].data_bitrate is None:
        key = "bus" if bus == "main" or profile.second_bus is None else "second_bus"
        yield f"frames.{name}: its {message.length} bytes need CAN FD. Give {key}.data_bitrate."
    stale_s, most_s = profile.stale_s(name), _MOST_PAUSE_S if profile.may_pause(name) else _MOST_STALE_S
    if name in profile.required_frames and not 2 / spec.rate_hz <= stale_s <= most_s:
        yield f"frames.{name}.stale_s = {stale_s:g}: it must lie between two periods and {most_s:g} s."
    if spec.counter_max and spec.counter_max >= codec.counter_size:
        yield f"frames.{name}.counter_max = {spec.counter_max}: its counter cannot reach that. Check the DBC."
    for unused, value in spec.unused.items():
        if not codec.fits(unused, value):
            yield f"frames.{name}.unused: {value:g} does not fit in the signal '{unused}'. Check the DBC."
    if spec.checksum:
        signal, hyundai = message.get_signal_by_name(spec.checksum.signal), spec.checksum.kind == "hyundai"
        bits, first_bit = 16 if hyundai else 8, 0 if signal.byte_order == "little_endian" else 7
        if signal.length != bits or signal.start % 8 != first_bit:
            yield f"frames.{name}.checksum: its signal must be {bits} bits, in whole bytes."
        if hyundai and message.length not in HYUNDAI_XOR_BY_LENGTH:
            yield f"frames.{name}.checksum: kind hyundai needs a frame of 8, 16, 24 or 32 bytes."


def _unsafe_command(profile: CarProfile, codec: Codec) -> Iterator[str]:
    c, limits = profile.command, profile.limits
    if not 20 <= codec.spec.rate_hz <= 100:
        yield f"frames.{c.frame}.rate_hz = {codec.spec.rate_hz:g}: commands go out at 20 to 100 Hz."
    if c.active.keys() != c.inactive.keys() or c.active == c.inactive:
        yield "command.active and command.inactive must set the same signals, to different values."
    if not c.send_while_waiting and (c.handover or c.tester_present or profile.sent_companions):
        yield "command.send_while_waiting must be true with handover, tester_present or companions."
    extremes, range_mps2 = [], (limits.accel_min_mps2, limits.accel_max_mps2)
    for mode, accel_mps2 in itertools.product((c.active, c.inactive), range_mps2):
        varying = {c.accel: accel_mps2, c.target: accel_mps2, c.set_speed: MOST_SET_SPEED, c.stop_request: 1}
        extremes.append(c.always | mode | {name: value for name, value in varying.items() if name})
    protection = _protection(profile, c.frame)  # `always` may hold defaults for the others, but not for these.
    for name in _repeated([*c.varying, *c.active, *protection, *c.always.keys() & protection]):
        yield f"command: the signal '{name}' is given two jobs. Give each job a signal of its own."
    yield from _unsendable("command", "always", codec, extremes)


def _unsendable(key: str, section: str, codec: Codec, frames: list[dict[str, float]]) -> Iterator[str]:
    """`frames` holds the signals' values in some frames that could be sent."""
    for name, value in itertools.chain.from_iterable(values.items() for values in frames):
        if not codec.fits(name, value):
            yield f"{key}: {value:g} does not fit in the signal '{name}'. Check it against the DBC."
    for signal in codec.message.signals:
        if signal.offset and signal.name not in frames[0]:
            yield f"{key}: left empty, '{signal.name}' would mean {signal.offset:g}. Set it under '{section}'."
    try:
        for values in frames:
            codec.encode(values, 0)
    except VehicleError as error:
        yield f"{key}: {error} Check the DBC."


def _repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
