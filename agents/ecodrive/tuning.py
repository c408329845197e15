"""Every tuned constant of `eco-mpc`, with its reason. Each is an option: `eco-mpc:time_share=1`.

Energies are for each tonne of the car, so that one tuning serves a small car and a bus.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The price of time, where no deadline sets it.
    time_share: float = 0.4
    """A second is worth this share of what a second at the limit takes, so 1% of time is 0.8% of energy."""
    least_pace: float = 0.97
    """But at least what makes this share of the limit the best speed, or fast roads would be driven slowly."""

    # Comfort.
    gentle_mps2: float = 0.9
    """The most braking that a passenger takes for ordinary driving."""
    harsh_kw: float = 2.0
    """For each (m/s²)² beyond that."""
    jerk_kj: float = 0.15
    """For each (m/s²)² by which the acceleration changes in a second."""
    jerk_mps3: float = 0.8
    """The most that it changes in a second, unless a rule or a deadline needs more."""
    rolling_mps: float = 2.0
    """Where anything is in doubt, the car rolls at least this fast or stands. Nobody likes to creep."""

    # The cars behind.
    crawl_share: float = 0.45
    """In traffic, a car under this share of the limit holds others up."""
    crawl_kw: float = 1.0
    """The charge for that at a standstill. It is why the car leaves a queue briskly."""

    # The lights.
    overspeed_kj: float = 4.0
    """For each m/s that leaves no comfortable stop at a light that is shut, on top of the braking."""
    green_start_s: float = 0.7
    """A green that is not promised counts as beginning this much later, since the car decides once a second."""
    green_end_s: float = 1.0
    """A green that is not promised counts as ending this much sooner, so that a yellow is never a gain."""
    queue_share: float = 0.16
    """A queue that cannot be seen takes up to this share of the red to leave."""
    hold_up_s: float = 4.0
    """Other cars may take up to this long from ours on its way to a green. To miss one costs a whole red."""
    analogues: float = 100
    """How many moments of a light's history make a forecast. With none, it is taken for a usual light."""
    give_way_chance: float = 0.3
    """Of having to stop at a line where the car gives way."""

    # The car ahead.
    lead_jerk_s: float = 1.0
    """Its acceleration is carried on so far from the mean of the last second."""
    lead_stands_s: float = 3.0
    """If it stands for no known reason, it is expected to for this long again."""
    lead_push_s: float = 4.0
    """Its acceleration fades in this time."""
    lead_settles_s: float = 12.0
    town_settles_s: float = 8.0
    """Its speed returns to its usual one in this time, or among junctions to the limit."""
    lead_doubt_mps: float = 2.0
    town_doubt_mps: float = 0.5
    """How fast that forecast goes wrong."""
    lead_doubt_s: float = 12.0
    """And for how long, since our car reacts."""
    far_share: float = 0.5
    lead_trusted_s: float = 20.0
    """After this long it counts half as much."""
    near_kw: float = 0.0008
    """For each m² by which the car comes within that doubt of the least safe gap."""
    far_kw: float = 0.025
    """The same at the sensor's range, on an open road, where to fall further back would only lose time."""
    held_up_kj: float = 0.22
    """For each metre that the car must give up to it."""
    arrivals_per_s: float = 0.07
    """Of the cars that queue ahead of it, unseen."""

    # The cost-to-go.
    speeds: float = 14
    """The speeds of its grid."""
    cell_s: float = 1.6
    """Its rows are this far apart at the limit."""
    lights: float = 5
    """How many it looks ahead through where anything is in doubt. Four times as many where nothing is."""
    led_m: float = 400.0
    """How far ahead it heeds the car ahead."""
    sweep_s: float = 1.0
    """How often it takes in what the next light tells and what the car ahead does. A new colour counts at once."""
    news_s: float = 10.0
    """How often it takes in what the lights beyond the next one tell."""

    # The MPC.
    doubt_horizon_s: float = 3.0
    """Its horizon where the future is in doubt, which only the cost-to-go can weigh."""
    sure_horizon_s: float = 50.0
    """And as far as all is promised. A grid blurs the ends of greens, and the MPC does not."""
    trust_kj: float = 0.3
    """For each (m/s)² by which its end leaves the point round which the cost-to-go was made convex."""
    spread_mps: float = 1.0
    spread_s: float = 1.0
    """How far apart the states are from which it is made convex."""
    sets: float = 1
    """With 0, it does without the terminal sets."""
