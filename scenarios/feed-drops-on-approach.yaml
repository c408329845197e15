# The feed drops while the car is 100 m from a green, and the light turns red unheard. A car that
# drives on the last timing that it heard runs the red; it must stop for a light that it cannot hear.
route: {speed_limit_mps: 12, length_m: 260}
start: {speed_mps: 11}
feed: {dropouts_s: [[5, 28]]}
lights:
  - at_m: 155
    green_s: 40
    yellow_s: 3
    red_s: 17
    green_start_s: -10
    changes: [{time_s: 6, green_s: 17, red_s: 25}]
expect:
  max_stops: 1
  max_yellow_crossings: 0
  max_speed_mps: 12.1
  max_travel_time_s: 56
  max_creep_m: 0.1
