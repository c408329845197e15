"""Every tuned constant of `eco-mpc`, with its reason. Each is an option, as in `eco-mpc:time_share=1`.

Energies are for each tonne of the car, so that one tuning serves a small car and a bus.
"""

from typing import Annotated, NamedTuple

from pydantic import Field

Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, le=100)]
Rate = Annotated[float, Field(ge=0.1, le=10)]
Span = Annotated[float, Field(ge=1, le=1000)]


class Tuning(NamedTuple):
    # The price of time, where no deadline sets it.
    time_share: Amount = 0.25
    """A second is worth this share of the energy of a second at the limit."""
    allowance: Amount = 0.06
    """But at least what makes slow cruising add this share of the aim, or fast roads would be driven slowly."""
    traffic_allowance: Amount = 0.02
    """The same where there are other cars, which take time that was not planned for."""

    # Comfort.
    gentle_mps2: Rate = 0.85
    """The most braking that a passenger takes for ordinary driving."""
    harsh_kw: Amount = 2.0
    """For each (m/s²)² beyond that."""
    jerk_kj: Amount = 0.3
    """For each (m/s²)² by which the acceleration changes in a second."""
    jerk_mps3: Rate = 1.5
    """The most that it changes in a second, unless a rule or a deadline needs more."""
    rolling_mps: Rate = 2.0
    """Where anything is in doubt, the car rolls at least this fast or stands. Nobody likes to creep."""

    # The other cars, among junctions.
    alone_s: Amount = 20.0
    """A car that has met no other in this time takes the road for empty, until it does."""
    crawl_share: Share = 0.45
    """A car under this share of the limit holds others up, and leaves side roads no gaps."""
    crawl_kw: Amount = 4.0
    """The charge for that, which grows with the square of the shortfall to this at a standstill."""
    launch_mps2: Amount = 2.0
    """From a stop. A gentle launch saves one car's energy, and takes the junction's capacity from all."""
    launch_mps: Amount = 4.5
    """Up to this speed."""
    discharge_mps: Amount = 9.0
    """Behind others, up to this one as far as the light. A lane takes the most cars at about this speed."""
    followers_share: Amount = 0.3
    """Added to `time_share`, since those behind lose what it loses."""
    queue_kw: Amount = 0.1
    """For each second by which it crosses a light later. Those behind need the rest of the green."""

    # Lines at which it gives way.
    give_way_mps: Annotated[float, Field(ge=1, le=100)] = 3.5
    """The speed at which it expects to come to one."""
    give_way_mps2: Rate = 2.7
    """It is ready to brake so hard for the line, which is mostly lifted."""

    # Lights that promise nothing.
    analogues: Annotated[float, Field(ge=0, le=1000)] = 60.0
    """How many moments of a light's history make a forecast. With none, it is taken for a usual light."""
    green_margin_s: Amount = 0.3
    """A green counts as beginning this much later, and as ending this much sooner."""
    caught_s: Amount = 2.5
    """But one whose end is in doubt lasts up to this much longer for a car that is too near to stop."""
    overspeed_kj: Amount = 2.0
    """For each m/s that leaves no comfortable stop at a light that is shut, on top of the braking."""

    # The car ahead.
    lead_push_s: Span = 5.0
    """Its acceleration fades in this time."""
    lead_settles_s: Span = 4.5
    """Its speed returns in this time to its usual one, or among junctions to the limit."""
    lead_doubt_mps: Amount = 4.0
    """How fast that forecast goes wrong. The gap takes this up, so that our speed need not."""
    steady_s: Span = 4.0
    """Among junctions, one that has held a speed for so long is half believed to want no more."""
    following_mps2: Rate = 1.5
    """Our car is ready to brake so hard for one that brakes no harder."""
    lead_trusted_s: Span = 12.5
    """After this long the forecast counts half as much."""
    near_kw: Amount = 0.0002
    """For each m² by which our car comes within that doubt of the least safe gap."""
    far_kw: Amount = 0.005
    """The same at the sensor's range, on an open road, where to fall further back would only lose time."""
    held_up_kj: Amount = 0.4
    """For each metre that our car must give up to it."""
    led_m: Annotated[float, Field(ge=0, le=2000)] = 400.0
    """How far along the road the cost-to-go heeds it."""

    # The cost-to-go.
    speeds: Annotated[float, Field(ge=4, le=60)] = 14.0
    """How many speeds its grid has."""
    cell_s: Annotated[float, Field(ge=0.5, le=5)] = 1.6
    """Its rows are this far apart at the limit."""
    lights: Annotated[float, Field(ge=1, le=12)] = 4.0
    """How many it looks ahead through. Where nothing is in doubt, it looks five times as far."""
    sweep_s: Span = 2.0
    """How often it takes in the next light's ends and the car ahead. A new colour counts at once."""
    news_s: Span = 15.0
    """How often it takes in what the lights beyond tell."""

    # The MPC.
    doubt_horizon_s: Annotated[float, Field(ge=2, le=1000)] = 3.0
    """Its horizon where the future is in doubt, which only the cost-to-go can weigh."""
    sure_horizon_s: Annotated[float, Field(ge=2, le=1000)] = 50.0
    """And as far as all is promised. A grid blurs the ends of greens, and the MPC does not."""
    trust_kj: Annotated[float, Field(ge=0.01, le=1000)] = 1.0
    """For each (m/s)² by which its end leaves where the cost-to-go was made convex, over the horizon in s."""
