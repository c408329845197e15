# At its present speed the car reaches the line at the very moment that the red ends. It must ease off
# early and a little: no entry on red, and no braking at the last moment.
route: {speed_limit_mps: 13, length_m: 400, arrive_by_s: 39}
start: {speed_mps: 10}
lights:
  - {at_m: 200, green_s: 30, yellow_s: 4, red_s: 26, green_start_s: 20, pass_by_s: 22}
expect:
  max_sim_energy_kj: 128
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 13.1
  max_fallback_percent: 2
  max_braking_mps2: 0.5
