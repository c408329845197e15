"""Which model an agent gets: the user's, the shipped one, or one trained for the scenario and cached."""

import dataclasses
import functools
import hashlib
import json
import logging
from pathlib import Path

from pydantic import InstanceOf

from ecodrive.curriculum import learn
from ecodrive.learning.model import EnergyModel, Scope, TrainedModel
from ecodrive.planning.cost import RouteCost
from vil import EnergyFit, InputError, Mission, cached_text

SHIPPED = Path(__file__).parent / "learning" / "ioniq5.json"
ModelSource = Path | InstanceOf[TrainedModel] | None
_log = logging.getLogger(__name__)


def model_for(mission: Mission, source: ModelSource = None) -> TrainedModel:
    """`source` is a trained model or an energy fit. Its energy model is kept even if more must be learned."""
    if isinstance(source, TrainedModel):
        return source
    if source is None:
        shipped = _read(SHIPPED, 0)
        assert isinstance(shipped, TrainedModel)
        fits = shipped.scope.uncovered(mission) is None and shipped.scope.car_mismatch(mission) is None
        return shipped if fits else _trained(Scope.around(mission), None)
    path = Path(source) / "model.json" if Path(source).is_dir() else Path(source)
    stored = _read(path.resolve(), path.stat().st_mtime_ns if path.exists() else 0)
    if not isinstance(stored, TrainedModel):
        return _trained(Scope.around(mission), stored)
    if (other := stored.scope.car_mismatch(mission)) is not None:
        _warn_once(f"{path} was trained for another car: {other}. Using it all the same.")
    if (uncovered := stored.scope.uncovered(mission)) is None:
        return stored
    _warn_once(f"{path} does not cover this scenario: {uncovered}. Using a wider model with its energy fit.")
    return _trained(Scope.around(mission), stored.energy)


def cost_for(mission: Mission, source: ModelSource = None) -> RouteCost:
    """What driving costs: as the user's model or fit says, or else as the car's type does."""
    return RouteCost.of_car(mission.car_type) if source is None else model_for(mission, source).energy.route


@functools.lru_cache(maxsize=8)
def _read(path: Path, _modified_ns: int) -> TrainedModel | EnergyModel:
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read this trained model: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is no trained model, or it is damaged: not JSON ({error}).") from None
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f"{path}: this is no trained model: it has no 'format' number.")
    if data.get("kind") == "energy-fit":
        return EnergyModel.of_fit(EnergyFit.load(path))
    return TrainedModel.from_data(data, str(path))


@functools.lru_cache(maxsize=8)
def _trained(scope: Scope, energy: EnergyModel | None) -> TrainedModel:
    def make() -> str:
        _log.info("Training a model for this speed limit, GPS bound and car. This happens once, in about 10 s.")
        *_, (model, _) = learn(scope, energy)
        return model.to_json()

    # The shipped model changes whenever the training does, so its bytes are part of the cache's key.
    recipe = json.dumps([dataclasses.asdict(scope), energy and dataclasses.asdict(energy)])
    name = f"model-{hashlib.sha256(SHIPPED.read_bytes() + recipe.encode()).hexdigest()[:20]}.json"
    return TrainedModel.from_data(json.loads(cached_text(name, make)), f"the cached {name}")


@functools.cache
def _warn_once(message: str) -> None:
    _log.warning(message)
