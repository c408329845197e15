# A limit of 4 m/s, below the speed at which the car is cheapest to run, so the limit binds.
route: {speed_limit_mps: 4, length_m: 200, arrive_by_s: 75}
lights:
  - {at_m: 60, green_s: 20, yellow_s: 3, red_s: 27, green_start_s: 24}
  - {at_m: 150, green_s: 20, yellow_s: 3, red_s: 27, green_start_s: 42}
expect:
  max_sim_energy_kj: 96
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 4.1
  max_fallback_percent: 2
