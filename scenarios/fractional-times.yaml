# No phase change or deadline falls on a whole second, so each falls between two of the agent's steps.
route: {speed_limit_mps: 13.4, length_m: 512.3, arrive_by_s: 78.35}
lights:
  - {at_m: 131.7, green_s: 17.3, yellow_s: 3.6, red_s: 28.45, green_start_s: 26.85, pass_by_s: 31.4}
  - {at_m: 322.9, green_s: 12.7, yellow_s: 3.6, red_s: 33.05, green_start_s: 36.45}
  - {at_m: 428.2, green_s: 20.15, yellow_s: 3.6, red_s: 25.6, green_start_s: 67.9, pass_by_s: 71.65}
expect:
  max_sim_energy_kj: 192
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 13.5
  max_fallback_percent: 2
