"""The environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from vil.core.agent import Observation
from vil.core.decision import DEFAULT_STEP_S, FILTER_NOTE, as_step_s, next_step_s
from vil.errors import InputError, suggest
from vil.loop.episode import Episode
from vil.readers.scenario.load import ScenarioSource, load_scenario
from vil.safety.filter import SafetyFilter
from vil.studies.gym.features import BOUND, FEATURES, Encoder, Vector, accel_mps2
from vil.studies.gym.picture import Picture
from vil.studies.gym.reward import Account, Prices
from vil.vehicles.carla import map_server
from vil.vehicles.choice import VehicleChoice

_AGENT = "gymnasium"
_DRAWN_SEEDS = (1_000_000, 2**31)
"""Far from the seeds that a comparison counts through, which so stay held out."""
_OPTIONS = ("scenario", "out", "overwrite")


class DriveEnv(gymnasium.Env[Vector, Vector]):
    """One drive an episode. docs/learning.md describes the observation, the action and the reward.

    Args:
        scenario: What `vil.run` takes, or a list of those, from which each reset draws one.
        step_s: How long an action is held: a multiple of 0.1 s.
        safety_filter: Whether actions pass the safety filter, as they do by default in `as_agent`.
        prices: The reward's weights, as `Prices` or a mapping with some of its fields.
        vehicle, vehicle_options, overrides: As for `vil.run`.
        render_mode: `rgb_array`, for the window's picture.

    Attributes:
        scenarios: Each as it was loaded.
        episode: The `vil.Episode` of the last reset. Once that drive is over, its `result` is the `Run`.

    Raises:
        InputError: A scenario or another argument cannot be used.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioSource | Sequence[ScenarioSource] = "paper-track",
        *,
        step_s: float = DEFAULT_STEP_S,
        safety_filter: bool = False,
        prices: Prices | Mapping[str, float] | None = None,
        vehicle: VehicleChoice = "sim",
        vehicle_options: Mapping[str, Any] | None = None,
        overrides: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        sources: list[Any] = list(scenario) if isinstance(scenario, list | tuple) else [scenario]
        if not sources:
            raise InputError("scenario is an empty list. Give at least one.")
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode = {render_mode!r}: give 'rgb_array', or leave it out.")
        server = map_server(vehicle, vehicle_options)
        self.scenarios = [load_scenario(source, overrides, server=server) for source in sources]
        self._step_s, self._filtered, self._prices = as_step_s(step_s), safety_filter, _as_prices(prices)
        self._vehicle, self._vehicle_options = vehicle, vehicle_options
        self.observation_space = gymnasium.spaces.Box(-BOUND, BOUND, (len(FEATURES),), np.float32)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (1,), np.float32)
        self.metadata = self.metadata | {"render_fps": max(round(1 / self._step_s), 1)}
        self.render_mode = render_mode
        self._picture = None if render_mode is None else Picture(_AGENT)
        self._episode: Episode | None = None

    @property
    def episode(self) -> Episode:
        if self._episode is None:
            raise InputError("No drive has begun. Call reset() first.")
        return self._episode

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begin a drive.

        Args:
            seed: The drive's seed, as for `vil run --seed`. It also decides the seeds of the drives after it.
            options: `scenario` picks one by its index or name. `out` is a folder in which to store this
                drive as a run, with `overwrite` if it may replace one.

        Returns:
            The observation, and the drive's `scenario` and `seed`.

        Raises:
            InputError: An option is wrong, or the vehicle cannot be reached.
        """
        super().reset(seed=seed)
        options = options or {}
        if unknown := [key for key in options if key not in _OPTIONS]:
            raise InputError(f"reset has no option '{unknown[0]}'. {suggest(str(unknown[0]), _OPTIONS)}")
        index = self._index(options.get("scenario"))
        seed = int(self.np_random.integers(*_DRAWN_SEEDS)) if seed is None else seed
        self.close()
        episode = self._episode = Episode(
            self.scenarios[index],
            self._vehicle,
            seed,
            out=options.get("out"),
            overwrite=options.get("overwrite", False),
            vehicle_options=self._vehicle_options,
            agent=_AGENT,
        )
        episode.watchers = () if self._picture is None else (self._picture.attach,)
        self._held = _Held(self._step_s)
        self._filter = SafetyFilter(episode.mission, self._held) if self._filtered else None
        self._observation = episode.reset(step_s=(self._filter or self._held).step_s)
        self._encoder, self._account = Encoder(episode.mission), Account(episode, self._prices)
        return self._encoder.encode(self._observation), {"scenario": episode.scenario.name, "seed": seed}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Hold an action for `step_s`. Raises `RunAbortedError` if it is no number, or the vehicle fails."""
        episode = self.episode
        self._hold(accel_mps2(action, episode.mission, self._observation.time_s))
        vector, meter = self._encoder.encode(self._observation), self._account.meter
        outcome: str | None = None if episode.result is None else episode.result.summary.status
        if meter.crossings_on["red"] and outcome != "collision":
            outcome = "red"
        reward, info = self._account.settle(failed=outcome in ("red", "collision"))
        if outcome is None:
            return vector, reward, False, False, info
        last = {"outcome": outcome, "is_success": outcome == "completed" and not meter.missed_deadlines}
        return vector, reward, outcome != "timeout", outcome == "timeout", info | last

    def render(self) -> Any:
        """The window's picture as an array of 720 × 1280 × 3, or `None` without a `render_mode`."""
        if self._picture is None:
            return None
        if not self.episode.done:
            self.episode.show()
        return self._picture.draw(self.episode.result)

    def close(self) -> None:
        """End any drive, and release its vehicle. A later `reset` begins another."""
        if self._episode is not None:
            self._episode.close("The environment was reset or closed before the finish line.")

    def _index(self, wanted: Any) -> int:
        names = [scenario.name for scenario in self.scenarios]
        if wanted is None:
            return int(self.np_random.integers(len(names)))
        if wanted in names:
            return names.index(wanted)
        if wanted not in range(len(names)):
            raise InputError(f"reset: there is no scenario {wanted!r}. {suggest(str(wanted), names)}")
        return int(wanted)

    def _hold(self, wanted_mps2: float) -> None:
        """Drive for one of the policy's steps, or until a red. The filter may step more often."""
        episode, account, self._held.accel_mps2 = self.episode, self._account, wanted_mps2
        due_s = next_step_s(self._observation.time_s, self._step_s)
        while True:
            sent_mps2, notes = wanted_mps2, None
            if self._filter is not None:
                sent_mps2, notes = self._filter.step(self._observation), self._filter.notes
                account.filtered_mps += abs(notes.get(FILTER_NOTE, 0.0)) * self._filter.step_s
            self._observation = episode.step(sent_mps2, notes)
            account.add(episode.ticks)
            if account.meter.crossings_on["red"]:
                red = next(crossing for crossing in account.meter.crossings.values() if crossing.phase == "red")
                episode.close(f"Crossed on red at {red.at_m:g} m and {red.time_s:.1f} s.")
            if episode.done or self._observation.time_s >= due_s:
                return


class _Held:
    """Stands for the policy behind the filter, just as the adapter's agent does."""

    def __init__(self, step_s: float) -> None:
        self.step_s, self.accel_mps2 = step_s, 0.0

    def step(self, observation: Observation) -> float:
        return self.accel_mps2


def _as_prices(prices: Prices | Mapping[str, float] | None) -> Prices:
    if isinstance(prices, Prices):
        return prices
    known = list(vars(Prices()))
    if unknown := [key for key in prices or () if key not in known]:
        raise InputError(f"prices has no '{unknown[0]}'. {suggest(str(unknown[0]), known)}")
    return Prices(**(prices or {}))
