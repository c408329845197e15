"""What a live feed says of one light. It is believed while its sender is alive, sound and undisputed."""

import logging
import math
from typing import NamedTuple

from vil.core.scenario.light import LiveSpat
from vil.readers.spat import states
from vil.readers.spat.liveness import Liveness
from vil.readers.spat.messages import Message, Movement

_SILENCE_S, _SLOW_SILENCE_S = 1.0, 2.5
"""A group is down after this long without a message. The second is for a feed that sends once a second."""
_LASTING_DISPUTE_S = 5.0
"""Senders that disagree for so long are not two relays of one junction."""


class Heard(NamedTuple):
    said_s: float
    movement: Movement
    heard_s: float
    down_s: float
    """When the group is down, unless it is heard again."""

    @property
    def colour(self) -> str:
        return self.movement.colour


class Listener:
    """Each cause for which the light becomes unknown, but silence, is logged once."""

    def __init__(self, wanted: LiveSpat, address: str) -> None:
        self.wanted, self._address = wanted, address
        whose = "" if wanted.intersection is None else f"{wanted.intersection}:"
        self.name = f"{whose}{wanted.group}"
        self.junction: str | None = None
        """The one that is followed, once it has been heard. NTCIP 1202's has an empty name."""
        self._liveness = Liveness()
        self._by_source: dict[str, Heard] = {}
        """The last word of each sender that is still up, the newest last."""
        self._believed: Heard | None = None
        self._colours_s: dict[str, float] = {}
        """When each colour was last heard."""
        self._dispute_s = -math.inf, -math.inf
        self._late_s = -math.inf
        self._given_up = False
        self._red_amber_s = 0.0
        self._warned: set[str] = set()

    def wants(self, message: Message, source: str) -> bool:
        """Whether a message is about this light. Its `source` is `host:port`."""
        wanted = self.wanted
        return (
            str(wanted.group) in message.movements
            and wanted.sender in (None, source.rpartition(":")[0], source)
            and (wanted.intersection is None or message.intersection in ("", str(wanted.intersection)))
            and wanted.region in (None, message.region)
        )

    def latest(self, now_s: float) -> Heard | None:
        believed = self._believed
        return believed if believed and now_s <= believed.down_s and not self._given_up else None

    def hear(self, message: Message, source: str, now_s: float, utc_s: float) -> None:
        if not self._follows(message) or self._is_overtaken(message, source, now_s):
            return
        said_s, movement = self._read(message, now_s, utc_s)
        before = self._by_source.get(source) or next(reversed(self._by_source.values()), None)
        slow = before is not None and _SILENCE_S / 2 < now_s - before.heard_s < _SLOW_SILENCE_S
        heard = Heard(said_s, movement, now_s, now_s + (_SLOW_SILENCE_S if slow else _SILENCE_S))
        others = self._others(source, now_s)
        disputed = self._is_disputed(heard, source, others)
        self._by_source.pop(source, None)
        self._by_source = {s: word for s, word in self._by_source.items() if now_s <= word.down_s}
        self._by_source[source] = heard
        if before and (before.movement.state, movement.state) == (states.RED, states.RED_AMBER):
            self._red_amber_s = states.red_amber_s(before.movement.ends_s[0], movement.ends_s[0])
        # Of senders that agree on the colour, the one that promises least.
        least = min((heard, *others.values()), key=_promised_s)
        self._believed = None if disputed else self._with_red_amber(least._replace(down_s=heard.down_s))

    def _give_up(self, cause: str) -> None:
        """For good: the sender that outlasts the others need not be the right one."""
        self._given_up = True
        self.warn("given up", f"for the rest of the run: {cause}")

    def _follows(self, message: Message) -> bool:
        """A junction that is asked for by its number goes before NTCIP 1202, which stands in for any."""
        junction, by_number = message.junction, self.wanted.intersection is not None
        if self.junction is None or (by_number and junction and not self.junction):
            self.junction, self._liveness, self._by_source, self._colours_s = junction, Liveness(), {}, {}
        elif junction != self.junction and (junction or not by_number):
            names = " and ".join(name or "an NTCIP 1202 controller" for name in (self.junction, junction))
            same_number = self.junction.rpartition("/")[2] == message.intersection
            self._give_up(
                f"intersections {names} both have it. Give live.{'region' if same_number else 'intersection'}."
            )
        return junction == self.junction

    def _is_overtaken(self, message: Message, source: str, now_s: float) -> bool:
        """By a newer message. One late message after another is from a second sender with a slow clock."""
        last = self._by_source.get(source)
        just_heard = last is not None and now_s - last.heard_s < _SILENCE_S / 2
        if not (just_heard and self._liveness.clock.behind_s(message) > 0):
            return False
        before_s, self._late_s = self._late_s, now_s
        return now_s - before_s > _SLOW_SILENCE_S

    def _read(self, message: Message, now_s: float, utc_s: float) -> tuple[float, Movement]:
        """When it was said, and what. A sender that is frozen or at fault says nothing."""
        group = str(self.wanted.group)
        said_s, movements, frozen = self._liveness.read(message, now_s, utc_s)
        if faults := ", ".join(bit for bit in message.faults if bit not in self.wanted.ignore_status):
            self.warn(
                faults,
                f"while its status says {faults}. If the junction works all the same, give "
                f"live.ignore_status: [{faults}].",
            )
        elif group in frozen:
            self.warn("frozen", "while its sender is frozen: its clock or its message stands still.")
        else:
            return said_s, movements[group]
        return now_s, Movement.not_heard()

    def _others(self, source: str, now_s: float) -> dict[str, Heard]:
        """Some programs send each datagram from a new port, so a new sender is held only against the last."""
        words = list(self._by_source.items())
        words = words if source in self._by_source else words[-1:]
        return {other: word for other, word in words if other != source and now_s <= word.down_s}

    def _is_disputed(self, heard: Heard, source: str, others: dict[str, Heard]) -> bool:
        """By another sender; or by a colour that returns at once, as when one relay forwards two senders."""
        now_s, colours_s = heard.heard_s, self._colours_s
        last_s = colours_s.pop(heard.colour, -math.inf)
        returns = now_s - last_s < states.FLICKER_S and any(other_s >= last_s for other_s in colours_s.values())
        colours_s[heard.colour] = now_s
        rivals = [other for other, word in others.items() if word.colour != heard.colour]
        from_s, until_s = self._dispute_s
        if returns:
            from_s, until_s = self._dispute_s = from_s if now_s <= until_s else now_s, now_s + states.FLICKER_S
            senders = " and ".join((*rivals, source)) if rivals else f"two senders behind {source}"
            cause = f"{senders} disagree. Give live.sender, or a port to each."
            self.warn("disputed", f"while {cause}")
            if now_s - from_s >= _LASTING_DISPUTE_S:
                self._give_up(cause)
        return bool(rivals) or now_s <= until_s

    def _with_red_amber(self, heard: Heard) -> Heard:
        state, ends_s = heard.movement
        later_s = self._red_amber_s if state == states.RED else 0.0
        return heard._replace(movement=Movement(state, tuple(end_s + later_s for end_s in ends_s)))

    def warn(self, kind: str, when: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            logging.getLogger(__name__).warning(
                "Group %s on UDP %s is unknown %s", self.name, self._address, when
            )


def _promised_s(heard: Heard) -> float:
    min_end_s = heard.movement.ends_s[0]
    return -math.inf if math.isnan(min_end_s) else min_end_s
