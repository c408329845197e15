"""A CARLA server, borrowed for one run and given back as it was found."""

import contextlib
import logging
import re
import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from vil.errors import InputError, VehicleError
from vil.readers.maps.client import client_module
from vil.system.interrupts import uninterrupted

ROLE = "vil_hero"
"""The `role_name` of our car. A large map loads its ground only around a role with `hero` in it."""
TRAFFIC_ROLE = "vil_traffic"
_OUR_ROLES = (ROLE, TRAFFIC_ROLE, "vil")
"""By these, the actors of a killed run are found again, whichever release it was of."""
RELEASES = ("0.9.15", "0.9.16")
_CONNECT_S = 5.0
_CLOSE_S = 2.0
_LISTEN_S = 1.5
_START_ONE = (
    "Start one (CarlaUE4.sh, or the carlasim/carla image), wait for it to load, and check host and port."
)

log = logging.getLogger(__name__)


class SetupError(InputError):
    """Keeps the fault and the remedy apart, for `vil check`."""

    def __init__(self, detail: str, remedy: str) -> None:
        super().__init__(f"{detail} {remedy}")
        self.parts = detail, remedy


def is_time_out(error: Exception) -> bool:
    """Whether the server did not answer. The client raises the same type for that as for a refusal."""
    return str(error).startswith("time-out")


@contextlib.contextmanager
def setting_up(doing: str, remedy: str) -> Iterator[None]:
    """Turn the client's errors, which are all built-in types, into a `SetupError`."""
    try:
        yield
    except (RuntimeError, IndexError, ValueError) as error:
        raise SetupError(f"CARLA could not {doing}: {str(error).rstrip('.')}.", remedy) from None


@dataclass(frozen=True)
class ServerLink:
    """Where a server is, and how long to wait for it. It prints as HOST:PORT."""

    host: str = "127.0.0.1"
    port: int = 2000
    timeout_s: float = 6.0
    load_timeout_s: float = 90.0
    any_version: bool = False

    def __post_init__(self) -> None:
        if not self.host or not 0 < self.port < 65536:
            raise InputError(f"'{self}' is no address for a CARLA server. Give a host, and a port up to 65535.")
        for name in ("timeout_s", "load_timeout_s"):
            if not 0.1 <= getattr(self, name) <= 3600:
                raise InputError(f"'carla': option {name} = {getattr(self, name)}: choose from 0.1 to 3600.")

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def why_unreachable(self, wait_s: float) -> str | None:
        """Why the port cannot be opened, if so. To the client, a closed port looks like a silent one."""
        try:
            with socket.socket(socket.AF_INET) as probe:
                probe.settimeout(wait_s)
                probe.connect((self.host, self.port))
        except (OSError, UnicodeError, TypeError) as error:
            return str(getattr(error, "strerror", None) or error)
        return None

    def is_same(self, other: "ServerLink") -> bool:
        hosts = {"127.0.0.1" if a.host.lower() == "localhost" else a.host.lower() for a in (self, other)}
        return self.port == other.port and len(hosts) == 1


class Server:
    """Call `open`, or its three steps in turn, and `close` whatever happens."""

    def __init__(self, link: ServerLink) -> None:
        self.link = link
        self.version = ""
        self.world: Any = None
        self._client: Any = None
        self._old_settings: Any = None
        self._actors: list[Any] = []
        self._froze_lights = False

    def open(self) -> None:
        self.reach()
        self.compare_versions()
        if cleared := self.take_over():
            log.warning(cleared)

    def reach(self) -> str:
        carla, link = client_module(), self.link
        wait_s = min(link.timeout_s, _CONNECT_S)
        if reason := link.why_unreachable(wait_s):
            raise SetupError(f"No CARLA server at {link}: {reason}.", _START_ONE)
        try:
            self._client = carla.Client(link.host, link.port, 2)
            self._client.set_timeout(wait_s)
            self.version = self._client.get_server_version()
        except RuntimeError:
            raise SetupError(
                f"Something listens at {link}, but no CARLA server answered within {wait_s:g} s.",
                "If it is still loading, wait. If it hangs, restart it. Otherwise check the port.",
            ) from None
        self._client.set_timeout(link.timeout_s)
        return f"answers at {link}"

    def compare_versions(self) -> str:
        """Must come before `get_world`: another version's frames abort the whole process."""
        ours, theirs = self._client.get_client_version(), self.version
        both = f"The client is {ours} and the server at {self.link} is {theirs}"
        release = _release(theirs)
        supported = release in RELEASES or "." not in release
        if self.link.any_version or (_release(ours) == release and supported):
            return both
        if release in RELEASES:
            remedy = f"Install the server's client with pip install carla=={release}, or start a {ours} server."
        else:
            remedy = f"Use {' or '.join(RELEASES)} for both; 0.10 cannot load OpenDRIVE roads."
        raise SetupError(
            f"{both}.", f"{remedy} For a build from source that does match, add -V any_version=true."
        )

    def take_over(self) -> str | None:
        """Note the settings to restore, and say what had to be cleared up after a crashed client."""
        with setting_up("open its world", "Open the two ports after the server's own as well, or restart it."):
            self.world = self._client.get_world()
            settings = self.world.get_settings()
            stuck = settings.synchronous_mode
            if stuck:
                self._refuse_if_ticking()
                settings.synchronous_mode, settings.fixed_delta_seconds = False, None
            self._old_settings = settings
            if stuck:
                self.world.apply_settings(settings, self.link.timeout_s)
                self.world.wait_for_tick(self.link.timeout_s)
        left = []
        with contextlib.suppress(RuntimeError):
            left = [a for a in self.world.get_actors() if a.attributes.get("role_name") in _OUR_ROLES]
            for actor in sorted(left, key=lambda actor: -actor.id):
                actor.destroy()
            if left:
                self.world.freeze_all_traffic_lights(False)
        cleared = ["freed it from synchronous mode"] if stuck else []
        cleared += [f"removed {len(left)} of our actors"] if left else []
        return f"A client had left the server in disorder: {' and '.join(cleared)}." if cleared else None

    def load_opendrive(self, text: str) -> None:
        parameters = client_module().OpendriveGenerationParameters()
        parameters.wall_height = 0.0  # Walls would hide that the car has left its lane.
        parameters.enable_pedestrian_navigation = False
        remedy = "See the server's log. A large map may need -V load_timeout_s=300."
        with setting_up("build the road", remedy), self._load_timeout():
            self.world = self._client.generate_opendrive_world(text, parameters, reset_settings=False)

    def load_town(self, name: str, reload: bool = False) -> Any:
        """Return a town's `carla.Map`. One that is loaded already is loaded again only with `reload`."""
        with contextlib.suppress(RuntimeError), self._load_timeout():
            loaded = None if reload else self.world.get_map()
            if loaded and loaded.name.rpartition("/")[2] == name.rpartition("/")[2]:
                return loaded
        remedy = "Choose a town that the server has."
        with contextlib.suppress(RuntimeError):
            towns = sorted(path.rpartition("/")[2] for path in self._client.get_available_maps())
            remedy = f"It has: {', '.join(towns)}."
        with setting_up(f"load route.map = {name}", remedy), self._load_timeout():
            self.world = self._client.load_world(name, reset_settings=False)
            return self.world.get_map()

    def synchronise(self, step_s: float, render: bool | None) -> bool:
        """For a run to repeat, call this before loading its map. Returns whether the server draws."""
        with setting_up("enter synchronous mode", "Restart the server."), self._load_timeout():
            settings = self.world.get_settings()
            settings.synchronous_mode, settings.fixed_delta_seconds = True, step_s
            settings.substepping, settings.max_substep_delta_time, settings.max_substeps = True, 0.01, 16
            settings.no_rendering_mode = self._old_settings.no_rendering_mode if render is None else not render
            self.world.apply_settings(settings, self.link.load_timeout_s)
        return not settings.no_rendering_mode

    def first_tick(self) -> None:
        """A new map's first frames can be slow."""
        with setting_up("start the map", "See the server's log, and restart it."), self._load_timeout():
            self.world.tick(self.link.load_timeout_s)

    def apply(self, *commands: Any) -> None:
        """Send commands as a batch, which is answered. A busy server can lose those that are sent singly."""
        for refusal in filter(None, self.try_apply(*commands)):
            raise VehicleError(
                f"CARLA refused a command to the car: {refusal.rstrip('.')}. "
                "If the car has vanished, did another client remove it or load a map?"
            )

    def try_apply(self, *commands: Any) -> list[str]:
        """For each command, why it was refused, or nothing."""
        return [
            reply.error if reply.has_error() else "" for reply in self._client.apply_batch_sync(list(commands))
        ]

    def tick(self) -> Any:
        self.world.tick(self.link.timeout_s)
        return self.world.get_snapshot()

    def blueprint(self, name: str, role: str = ROLE) -> Any:
        blueprint = self.world.get_blueprint_library().find(name)
        if blueprint.has_attribute("role_name"):
            blueprint.set_attribute("role_name", role)
        return blueprint

    def spawn(self, blueprint: Any, transform: Any, parent: Any = None) -> Any:
        with uninterrupted():  # An actor that exists but is not on the list would be left behind.
            self._actors.append(self.world.spawn_actor(blueprint, transform, parent))
        return self._actors[-1]

    def remove(self, actor: Any) -> None:
        """One that the server does not confirm as gone is tried again by `close`."""
        with uninterrupted(), contextlib.suppress(RuntimeError):
            if actor.destroy():
                self._actors.remove(actor)

    def freeze_lights(self) -> None:
        self._froze_lights = True
        self.world.freeze_all_traffic_lights(True)

    def close(self) -> None:
        """Remove our actors and restore the settings. A lost server costs one short wait, not one for each."""
        settings, self._old_settings = self._old_settings, None
        if settings is not None:
            self._client.set_timeout(min(self.link.timeout_s, _CLOSE_S))
            for actor in self._actors:
                with contextlib.suppress(RuntimeError):
                    if actor.type_id.startswith("sensor."):
                        actor.stop()
            if self.link.why_unreachable(_CLOSE_S) or not self._restore(settings):
                log.warning(
                    "The CARLA server at %s could not be put back in order. If it still runs, "
                    "`vil check --vehicle carla` does that.",
                    self.link,
                )
        self._actors.clear()
        self.world = self._client = None

    def _restore(self, settings: Any) -> bool:
        try:
            self._client.get_server_version()
            self._client.set_timeout(self.link.timeout_s)
            for actor in reversed(self._actors):
                with contextlib.suppress(RuntimeError):  # Someone else may have removed it.
                    actor.destroy()
            world = self._client.get_world()  # Ours has expired if someone has loaded another.
            if self._froze_lights:
                world.freeze_all_traffic_lights(False)
            world.apply_settings(settings, self.link.timeout_s)
        except RuntimeError:
            return False
        return True

    def _refuse_if_ticking(self) -> None:
        frames, until_s = set(), time.monotonic() + min(_LISTEN_S, self.link.timeout_s)
        while time.monotonic() < until_s:
            frames.add(self.world.get_snapshot().frame)
            if len(frames - {0}) > 2:
                raise SetupError(
                    f"Another client is ticking the server at {self.link} in synchronous mode.",
                    "Wait for it to finish, or start a second server on another port.",
                )
            time.sleep(0.02)

    @contextlib.contextmanager
    def _load_timeout(self) -> Iterator[None]:
        self._client.set_timeout(self.link.load_timeout_s)
        try:
            yield
        finally:
            self._client.set_timeout(self.link.timeout_s)


def _release(version: str) -> str:
    """`0.9.16` of `0.9.16-12-gabcdef`. A build that is named by its commit alone stays as it is."""
    match = re.match(r"\d+\.\d+\.\d+", version)
    return match[0] if match else version
