# Ten cars wait at the first light, so its green opens twenty seconds late. Three more wait at the second.
route: {speed_limit_mps: 13.9, length_m: 620}
start: {speed_mps: 10}
lights:
  - {at_m: 250, green_s: 40, yellow_s: 4, red_s: 36, green_start_s: 20, queue: 10}
  - {at_m: 520, green_s: 40, yellow_s: 4, red_s: 36, green_start_s: 55, queue: 3}
expect:
  max_sim_energy_kj: 245
  max_travel_time_s: 97
  max_stops: 0
  max_braking_mps2: 2.2
  min_gap_m: 2
