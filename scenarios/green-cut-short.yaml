# The car is making for a green that ends at 11.5 s. At 4 s, 60 m from the line, the green is cut by 5 s,
# which puts the planned crossing on red. The car must plan again, and wait for the next green.
route: {speed_limit_mps: 10, length_m: 200}
start: {speed_mps: 10}
lights:
  - at_m: 98
    green_s: 30
    yellow_s: 3
    red_s: 17
    green_start_s: -18.5
    changes: [{time_s: 4, green_s: 25, red_s: 22}]
expect:
  max_stops: 1
  max_yellow_crossings: 0
  max_speed_mps: 10.1
  max_travel_time_s: 52
