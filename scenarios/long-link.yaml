# Two kilometres lie between two lights, and the second is green for only 15 s in every 90.
route: {speed_limit_mps: 20, length_m: 2250, arrive_by_s: 185}
lights:
  - {at_m: 120, green_s: 30, yellow_s: 4, red_s: 26, green_start_s: 0}
  - {at_m: 2120, green_s: 15, yellow_s: 5, red_s: 70, green_start_s: 150}
expect:
  max_sim_energy_kj: 781
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 20.1
  max_fallback_percent: 2
