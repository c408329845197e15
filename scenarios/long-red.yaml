# The only light stays red for two and a half minutes, far beyond any planning horizon.
route: {speed_limit_mps: 14, length_m: 300, arrive_by_s: 178}
start: {speed_mps: 8}
lights:
  - {at_m: 150, green_s: 30, yellow_s: 4, red_s: 156, green_start_s: 150}
expect:
  max_sim_energy_kj: 233
  max_stops: 1
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
