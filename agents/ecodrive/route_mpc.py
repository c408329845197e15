"""`route-mpc`: `eco-mpc` with a horizon that reaches to the finish, wherever all is promised."""

from ecodrive.eco_mpc import EcoMpc
from ecodrive.tuning import Tuning


class RouteMpc(EcoMpc):
    """eco-mpc, solving for the whole remaining route at each step, as far as all is promised."""

    tuning = Tuning(sure_horizon_s=1000.0)
