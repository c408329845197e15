# At 1 s the light turns yellow without notice, with the car about 1 m from the line at walking pace.
# It must roll on through: an emergency stop would end on the line or past it.
route: {speed_limit_mps: 4, length_m: 40, arrive_by_s: 28}
start: {speed_mps: 1.4}
lights:
  - at_m: 2.5
    green_s: 30
    yellow_s: 4
    red_s: 26
    green_start_s: -10
    changes: [{time_s: 1, green_s: 11, red_s: 45}]
expect:
  max_stops: 0
  max_yellow_crossings: 1
  max_speed_mps: 4.1
  max_braking_mps2: 1
