# The car enters at the limit, 120 m from a red. It has to slow down from its very first steps.
route: {speed_limit_mps: 17, length_m: 450, arrive_by_s: 48}
start: {speed_mps: 17}
lights:
  - {at_m: 120, green_s: 30, yellow_s: 4, red_s: 26, green_start_s: 16}
expect:
  max_sim_energy_kj: 173
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 17.1
  max_fallback_percent: 2
