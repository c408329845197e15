# The car is timed to roll through a green that is announced for 25 s. At 17 s the red is extended by
# 15 s, as for a tram. The car must give up its timing and hold back.
route: {speed_limit_mps: 14, length_m: 330}
start: {speed_mps: 8}
lights:
  - at_m: 180
    green_s: 30
    yellow_s: 4
    red_s: 46
    green_start_s: 25
    changes: [{time_s: 17, green_start_s: 40}]
expect:
  max_stops: 1
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_travel_time_s: 62
