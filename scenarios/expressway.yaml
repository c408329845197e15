# A limit of 30 m/s, from which the car needs over 150 m to stop: more than five steps' travel.
route: {speed_limit_mps: 30, length_m: 2400, arrive_by_s: 104}
start: {speed_mps: 25}
lights:
  - {at_m: 700, green_s: 40, yellow_s: 6, red_s: 44, green_start_s: 36}
  - {at_m: 1900, green_s: 40, yellow_s: 6, red_s: 44, green_start_s: 44}
expect:
  max_sim_energy_kj: 1315
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 30.1
  max_fallback_percent: 2
