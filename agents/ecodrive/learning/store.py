"""Which model an agent gets: the user's, the shipped one, or one trained for the scenario and cached."""

import dataclasses
import functools
import hashlib
import json
import logging
from pathlib import Path

from pydantic import InstanceOf

from ecodrive.learning.model import MODEL_FORMAT, Energy, Model, Scope
from vil import Mission
from vil.energy.fitfile import FIT_KIND, load_fit
from vil.files import cached_text, read_stored
from vil.training import MODEL_FILE

SHIPPED = Path(__file__).with_name("ioniq5.json")
ModelSource = Path | InstanceOf[Model] | None
_log = logging.getLogger(__name__)


def model_for(mission: Mission, source: ModelSource = None) -> Model:
    """`source` is a trained model or an energy fit. Its energy model is kept even if more must be learned."""
    if isinstance(source, Model):
        return source
    if source is None:
        shipped = _read(SHIPPED, 0)
        assert isinstance(shipped, Model)
        fits = shipped.scope.misfit(mission) is None and shipped.scope.other_car(mission) is None
        return shipped if fits else _trained(Scope.around(mission), None)
    path = Path(source) / MODEL_FILE if Path(source).is_dir() else Path(source)
    stored = _read(path.resolve(), path.stat().st_mtime_ns if path.exists() else 0)
    if not isinstance(stored, Model):
        return _trained(Scope.around(mission), stored)
    if (other := stored.scope.other_car(mission)) is not None:
        _warn_once(f"{path} was trained for another car: {other}. Using it all the same.")
    if (misfit := stored.scope.misfit(mission)) is None:
        return stored
    _warn_once(f"{path} does not cover this scenario: {misfit}. Using a wider model with its energy fit.")
    return _trained(Scope.around(mission), stored.energy)


@functools.lru_cache(maxsize=8)
def _read(path: Path, _modified_ns: int) -> Model | Energy:
    data = read_stored(path, "trained model", MODEL_FORMAT)
    return Energy.of_fit(load_fit(path)) if data.get("kind") == FIT_KIND else Model.from_data(data, str(path))


@functools.lru_cache(maxsize=8)
def _trained(scope: Scope, energy: Energy | None) -> Model:
    def make() -> str:
        from ecodrive.learning.curriculum import learn  # It drives the agents, which import this module.

        _log.info("Training a model for this speed limit, GPS bound and car. This happens once, in about 10 s.")
        return learn(scope, energy=energy)[-1].model.to_json()

    # The shipped model changes whenever the training does, so it dates the cache too.
    recipe = json.dumps([dataclasses.asdict(scope), energy and dataclasses.asdict(energy)])
    name = f"model-{hashlib.sha256(SHIPPED.read_bytes() + recipe.encode()).hexdigest()[:20]}.json"
    return Model.from_data(json.loads(cached_text(name, make)), f"the cached {name}")


@functools.cache
def _warn_once(message: str) -> None:
    _log.warning(message)
