"""`eco-mpc`: the data-driven MPC of Joa, Choi and Borrelli, with the changes that docs/method.md lists."""

import inspect

from ecodrive.mpc.controller import Mpc
from ecodrive.qp import Solver
from ecodrive.store import ModelSource, cost_for
from ecodrive.tuning import Tuning
from vil import Mission


class EcoMpc(Mpc):
    """The paper's MPC, on a cost-to-go that weighs what lights and other cars may do. The default."""

    tuning = Tuning()

    def __init__(
        self,
        mission: Mission,
        solver: Solver = "daqp",
        model: ModelSource = None,
        margins: bool = True,
        **constants: float,
    ) -> None:
        tuning = Tuning(*map(float, self.tuning._replace(**constants)))
        super().__init__(mission, cost_for(mission, model), tuning, solver, margins)


def _with_constants(signature: inspect.Signature) -> inspect.Signature:
    """Each constant as an option of its own, so that the harness checks its name and its value."""
    constants = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for (name, kind), default in zip(Tuning.__annotations__.items(), Tuning(), strict=True)
    ]
    return signature.replace(parameters=[*list(signature.parameters.values())[:-1], *constants])


EcoMpc.__init__.__signature__ = _with_constants(inspect.signature(EcoMpc.__init__))  # type: ignore[attr-defined]
