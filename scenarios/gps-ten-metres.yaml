# A street between tall buildings: a fix may be 10 m out either way.
route: {speed_limit_mps: 14, length_m: 480, arrive_by_s: 76}
gps: {noise: uniform, bound_m: 10}
lights:
  - {at_m: 140, green_s: 25, yellow_s: 4, red_s: 31, green_start_s: 28}
  - {at_m: 370, green_s: 25, yellow_s: 4, red_s: 31, green_start_s: 33}
expect:
  max_sim_energy_kj: 170
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
