# The car delivers half of every command, in braking too, and the agent is not told. The first green is
# within reach of the car as described, but not of this one. It may be late, but never on red.
route: {speed_limit_mps: 15, length_m: 400, arrive_by_s: 58}
vehicle: {response: 0.5}
lights:
  - {at_m: 110, green_s: 25, yellow_s: 2, red_s: 23, green_start_s: -12.5}
  - {at_m: 290, green_s: 25, yellow_s: 4, red_s: 31, green_start_s: 42}
expect: {max_late_crossings: 1, max_speed_mps: 15.1}
