# The car delivers half of every command, in braking too, and the agent is not told. The deadline calls
# for the first green, which the car as described would reach; this one would get there on red.
# It may be late, but it must notice in time and stop.
route: {speed_limit_mps: 15, length_m: 400, arrive_by_s: 44}
vehicle: {response: 0.5}
lights:
  - {at_m: 110, green_s: 25, yellow_s: 2, red_s: 23, green_start_s: -12}
  - {at_m: 290, green_s: 20, yellow_s: 4, red_s: 21, green_start_s: 26}
expect:
  max_late_crossings: 1
  max_speed_mps: 15.1
