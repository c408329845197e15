"""The stand-in's episode. Each `on_` method answers the RPC of that name, in the layout of CARLA's structs."""

import contextlib
import itertools
import math
import os
import struct
from collections import Counter
from pathlib import Path

from benchmarks.standins.carla.physics import NOSE_M, Car, Quirks
from benchmarks.standins.carla.scenery import crashes_mesh_builder, ground_of, lamps_of

SKY_RGB, ROAD_RGB = (110, 170, 230), (70, 70, 75)
_EPISODE_STREAM = 1
_CAMERA_TYPE = 13  # Its place in CARLA's SensorRegistry.h.
_NOWHERE = [[0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
_COMMANDS = {  # By their places in CARLA's rpc/Command.h.
    1: "destroy_actor",
    2: "apply_control_to_vehicle",
    5: "apply_physics_control",
    6: "set_actor_transform",
    8: "set_actor_target_velocity",
}
_BLUEPRINTS = {
    "vehicle.tesla.model3": {"role_name": "autopilot"},
    "vehicle.audi.etron": {"role_name": "autopilot"},
    "sensor.camera.rgb": {"role_name": "front", "image_size_x": 800, "image_size_y": 600},
}


class RefusalError(Exception):
    pass


def _default_settings():
    return [False, False, [False], True, 0.01, 10, 0.0, True, 3000.0, 2000.0, True]


class World:
    VOID = ("copy_opendrive_to_file", "load_new_episode", "set_actor_simulate_physics", "set_actor_collisions")

    def __init__(self, version, stream_port):
        self.version, self.stream_port = version, stream_port
        self.newer = version != "0.9.15"
        self.subscribers = {}
        self.frame, self.episode, self.elapsed_s = 1, 0, 0.0
        self._ids = itertools.count(10)
        self.on_reset({})

    # The tests' own calls.

    def on_reset(self, quirks):
        self.quirks, self.settings, self.calls = Quirks(**quirks), _default_settings(), Counter()
        self._sent, self._unawaited = "", 0
        self._begin("Carla/Maps/Empty", "<OpenDRIVE/>")

    def on_change(self, quirks):
        vars(self.quirks).update(quirks)

    def on_inspect(self):
        return {
            "calls": dict(self.calls),
            "frozen": self.frozen,
            "hits": self._hits,
            "others": self._others_trace,
            "opendrive": self.opendrive,
            "physics": self._last_physics,
            "settings": self.settings,
            "spawned": [actor[2][1] for actor in self.actors.values() if actor[2][0]],
            "trace": self._trace,
        }

    def loses_call(self):
        self._unawaited += 1
        return self.quirks.loses_every and self._unawaited % self.quirks.loses_every == 0

    # Frames.

    def subscribe(self, stream_id, link):
        self.subscribers[link] = stream_id
        if stream_id == _EPISODE_STREAM:  # A tick can overtake the subscription.
            link.sendall(self._state_message(0))

    def advance(self):
        step_s = self.settings[2][-1] or 0.02
        self.frame += 1
        self.elapsed_s += step_s
        self._history += not self.settings[0]
        if not self.frozen:
            for lamp in self._lights.values():
                lamp.state = 2 if self.elapsed_s % 20 < 10 else 0
        for car in self._cars.values():
            car.advance(step_s)
        if self._cars:  # The newest of those that are no traffic is the one that is driven.
            *others, (key, car) = sorted(self._cars.items(), key=lambda item: not item[1].is_traffic)
            if any(car.touches(other) for _, other in others):
                self._hits, car.speed = self._hits + 1, 0.0
            self._others_trace.append([[o.x, o.y, o.z, o.simulated, o.solid] for _, o in others])
            lamps = {lamp.signal: lamp.state for lamp in self._lights.values()}
            self._trace.append([self.frame, car.x, car.y, car.yaw, car.speed, lamps])
            while self.quirks.events and car.driven_m >= self.quirks.events[0][0]:
                self._happen(self.quirks.events.pop(0)[1], key, car)
        self._publish(_EPISODE_STREAM, self._state_message(self._flags))
        self._flags = 0
        for key, (width, height) in self._cameras.items():
            self._publish(key, self._message(_CAMERA_TYPE, _picture(width, height)))

    def _happen(self, event, key, car):
        if event == "die":
            os._exit(1)
        elif event == "hang":
            self.quirks.silent = True
        elif event == "vanish":
            self.on_destroy_actor(key)
        elif event == "clear":
            for other in set(self._cars) - {key}:
                self.on_destroy_actor(other)
        elif event == "shove":
            car.y += 2.5
        elif event == "roll back":
            car.shove_s = 1.0
        elif event == "reload":
            self._begin(self._name, self.opendrive)

    def _publish(self, stream_id, message):
        for link in [link for link, wanted in self.subscribers.items() if wanted == stream_id]:
            with contextlib.suppress(OSError):
                link.sendall(message)

    def _message(self, kind, payload):
        return struct.pack("<IQQd6f", 48 + len(payload), kind, self.frame, self.elapsed_s, *[0.0] * 6) + payload

    def _state_message(self, flags):
        parts = [
            struct.pack("<Qdf3iI", self.episode, self.elapsed_s, self.settings[2][-1] or 0.02, 0, 0, 0, flags)
        ]
        for key in self.actors:
            motion, own = [0.0] * 15, b""
            if car := self._cars.get(key):
                yaw_deg = math.degrees(math.remainder(car.yaw, math.tau))
                motion[:9] = [car.x, car.y, car.z, math.degrees(car.pitch), yaw_deg, 0.0, *car.velocity()]
            elif lamp := self._lights.get(key):
                motion[:3] = lamp.location
                if lamp.grouped:
                    own = struct.pack(
                        "<32s4fIBB", lamp.signal.encode(), 10, 3, 10, 0, 0, self.frozen, lamp.state
                    )
            parts.append(struct.pack("<IB15f54s", key, 1, *motion, own))
        return self._message(17 if self.newer else 16, b"".join(parts))

    def _begin(self, name, opendrive):
        self.episode += 1
        self._name, self.opendrive, self._flags, self.frozen = name, opendrive, 1, False
        self.actors, self._cars, self._cameras, self._lights, self._trace = {}, {}, {}, {}, []
        self._last_physics, self._ground = None, ground_of(opendrive)
        self._hits, self._others_trace = 0, []
        # Frames run freely and cars spawned since loading. By CARLA's manual, each disturbs the physics.
        self._history = 0
        self._spectator = self._add([0, "spectator", []])
        for lamp in reversed(lamps_of(opendrive)):
            self._lights[self._add([0, "traffic.traffic_light", []])[0]] = lamp

    def _add(self, description, parent=0):
        key = next(self._ids)
        token = self._token(key)[0] if description[1].startswith("sensor.") else b""
        self.actors[key] = [key, parent, description, self.on_get_actor_bounding_box(key), b"", token]
        return self.actors[key]

    def _token(self, stream_id):
        return [struct.pack("<IHBB16x", stream_id, self.stream_port, 1, 0)]

    def _car(self, key):
        if key not in self._cars:
            raise RefusalError(f"there is no car {key}")
        return self._cars[key]

    # The episode.

    def on_version(self):
        return self.quirks.version or self.version

    def on_get_episode_info(self):
        return [self.episode, self._token(_EPISODE_STREAM)]

    def on_get_sensor_token(self, stream_id):
        return self._token(stream_id)

    def on_get_episode_settings(self):
        return self.settings

    def on_set_episode_settings(self, settings):
        self.settings = settings
        return self.frame

    def on_tick_cue(self):
        return self.frame + 1

    def on_get_required_files(self, folder):
        return []

    def on_query_lights_state(self, client):
        return []

    def on_copy_opendrive_to_file(self, opendrive, parameters):
        self._sent = opendrive

    def on_get_available_maps(self):
        return [f"/Game/Carla/Maps/{name}" for name in self.quirks.towns or ()]

    def on_load_new_episode(self, name, reset_settings, layers):
        towns = self.quirks.towns or {}
        if name == "OpenDriveMap" and crashes_mesh_builder(self._sent):
            os._exit(1)
        if name != "OpenDriveMap" and name not in towns:
            raise RefusalError(f"Map '{name}' not found")
        self._begin(f"Carla/Maps/{name}", Path(towns[name]).read_text() if name in towns else self._sent)
        if reset_settings:
            self.settings = _default_settings()

    def on_get_map_info(self):
        return [self._name, [[[30.0, 1.75, 0.6], [0.0, 0.0, 0.0]]]]

    def on_get_map_data(self):
        return self.opendrive

    # Actors.

    def on_get_actor_definitions(self):
        def attribute(name, value):
            kind = (3 if isinstance(value, str) else 1) + self.newer
            return [name, kind, str(value), [str(value)], True, False]

        return [
            [uid, name, name.replace(".", ","), [attribute(*item) for item in attributes.items()]]
            for uid, (name, attributes) in enumerate(_BLUEPRINTS.items(), 1)
        ]

    def on_spawn_actor(self, description, transform):
        car = Car(transform, self.quirks, self._history + 1, self._ground)
        if any(car.touches(other) for other in self._cars.values()):
            raise RefusalError("Spawn failed because of collision at spawn position")
        actor = self._add(description)
        self._history += 1
        self._cars[actor[0]] = car
        role = next(value for name, _, value in description[2] if name == "role_name")
        car.is_traffic = role == "vil_traffic"
        car.simulated = not self.quirks.large_map or "hero" in role or "ego_vehicle" in role
        return actor

    def on_spawn_actor_with_parent(self, description, transform, parent, *attachment):
        actor, values = self._add(description, parent), {name: value for name, _, value in description[2]}
        self._cameras[actor[0]] = int(values["image_size_x"]), int(values["image_size_y"])
        return actor

    def on_apply_batch(self, commands, tick):
        replies = []
        for ((kind, arguments),) in commands:
            try:
                if _COMMANDS[kind] in self.quirks.refuses:
                    raise RefusalError(f"{_COMMANDS[kind]} is not available")
                getattr(self, f"on_{_COMMANDS[kind]}")(*arguments)
                replies.append([[1, arguments[0]]])
            except RefusalError as error:
                replies.append([[0, [str(error)]]])
        return replies

    def on_get_actors_by_id(self, keys):
        return [self.actors[key] for key in keys if key in self.actors]

    def on_get_spectator(self):
        return self._spectator

    def on_get_actor_bounding_box(self, key):
        return [[0.03, 0.0, 0.7], [NOSE_M - 0.03, 1.08, 0.74], _NOWHERE[1]]

    def on_destroy_actor(self, key):
        self._cars.pop(key, None)
        self._cameras.pop(key, None)
        if self.actors.pop(key, None) is None:
            raise RefusalError("unable to destroy actor: not found")
        return True

    def on_get_physics_control(self, key):
        return self._car(key).physics

    def on_apply_physics_control(self, key, physics):
        if not self.quirks.ignores_physics:
            self._car(key).physics = self._last_physics = physics

    def on_set_actor_simulate_physics(self, key, simulated):
        car = self._car(key)
        car.simulated, car.solid = simulated, True  # As ACarlaWheeledVehicle::SetSimulatePhysics has it.

    def on_set_actor_collisions(self, key, solid):
        self._car(key).solid = solid or self.quirks.ignores_collisions_off

    def on_apply_control_to_vehicle(self, key, control):
        self._car(key).control = control

    def on_set_actor_transform(self, key, transform):
        self._car(key).place(transform)

    def on_set_actor_target_velocity(self, key, velocity):
        car = self._car(key)
        car.speed = (velocity[0] * math.cos(car.yaw) + velocity[1] * math.sin(car.yaw)) / math.cos(car.pitch)

    def on_freeze_all_traffic_lights(self, frozen):
        self.frozen = frozen

    def on_set_traffic_light_state(self, key, state):
        if key in self._lights:
            self._lights[key].state = state


def _picture(width, height):
    """Sky over road, as ImageSerializer.h lays it out: width, height, field of view, then BGRA."""
    sky, road = (bytes((*reversed(colour), 255)) * width for colour in (SKY_RGB, ROAD_RGB))
    return struct.pack("<IIf", width, height, 90.0) + sky * (height // 2) + road * (height - height // 2)
