# A limit of 30 km/h around a crossing, on a road of 50 km/h, with a fix that is always 3 m behind the car.
# The car should coast down to the sign, and be within the limit wherever it may truly be.
route:
  speed_limit_mps: 13.9
  length_m: 700
  limits: [[300, 450, 8.3]]
gps: {noise: none, bias_m: -3}
lights:
  - {at_m: 380, green_s: 25, yellow_s: 3, red_s: 42, green_start_s: 44}
expect:
  max_sim_energy_kj: 223
  max_stops: 0
  max_yellow_crossings: 0
  max_speeding_mps: 0.1
  max_braking_mps2: 1
  max_travel_time_s: 81
  max_fallback_percent: 2
