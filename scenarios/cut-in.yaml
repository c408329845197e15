# A slow van cuts in before a green that is about to end, and turns off beyond the light.
route: {speed_limit_mps: 13.9, length_m: 500}
start: {speed_mps: 12}
lights:
  - {at_m: 260, green_s: 30, yellow_s: 3, red_s: 27, green_start_s: -5}
traffic:
  cars:
    - {time_s: 10, gap_m: 42, speed_mps: 7, length_m: 6, leaves_s: 70}
expect:
  max_sim_energy_kj: 170
  max_travel_time_s: 64
  min_gap_m: 2
