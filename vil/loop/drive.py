"""Goes round the loop until the finish line or the time-out."""

import math
from collections.abc import Sequence

from vil.agent.interface import STEP_S
from vil.agent.pilot import Decider
from vil.errors import VehicleError
from vil.loop import safety
from vil.loop.watcher import Watcher
from vil.record.log import Action, Recorder
from vil.scenario import Scenario, pace
from vil.vehicles.interface import Vehicle, VehicleState
from vil.world import World


def drive(
    scenario: Scenario,
    state: VehicleState,
    vehicle: Vehicle,
    world: World,
    pilot: Decider,
    recorder: Recorder,
    watchers: Sequence[Watcher] = (),
) -> bool:
    """Drive on from `state`, and say whether the car finished. Every state reached is recorded."""
    finish_m, timeout_s = scenario.length_m, pace.timeout_s(scenario)
    action, next_step_s = recorder.action, 0.0
    command_mps2, observation = 0.0, None
    while True:
        over = state.position_m > finish_m + 1e-3 or state.time_s >= timeout_s
        try:
            if state.time_s >= next_step_s - 1e-6 and observation is None and not over:
                next_step_s = (math.floor(state.time_s / STEP_S + 1e-6) + 1) * STEP_S
                observation = world.observe(state)
            if observation is not None and not over:
                fix_m = observation.position_m
                if (decision := pilot.decide(observation, state.time_s)) is None:
                    # A real car moves on under the last command while the agent thinks.
                    action = recorder.action = action._replace(command_mps2=command_mps2, fix_m=fix_m)
                else:
                    request_mps2 = safety.as_accel(decision.request, state.time_s)
                    command_mps2 = safety.clamp(request_mps2, scenario.vehicle)
                    action = Action(command_mps2, request_mps2, fix_m, decision.fell_back, decision.plan)
                    recorder.decided(observation.time_s, action, decision.step_ms)
                    observation = None
        finally:
            recorder.record(state)
        for watcher in watchers:
            watcher.watch(state, action)
        if over:
            return state.position_m > finish_m
        previous_s, state = state.time_s, vehicle.step(command_mps2)
        if not (state.time_s > previous_s and math.isfinite(state.position_m + state.speed_mps)):
            raise VehicleError(f"After {previous_s:.2f} s the vehicle reported an impossible state: {state}")
