# The fixes stop well before a light that is about to turn green, and return well after it. The car
# crosses on its odometer alone, which reads 0.5% short.
route: {speed_limit_mps: 15, length_m: 420, arrive_by_s: 62}
gps: {noise: gaussian, bound_m: 3, dropouts_s: [[15, 50]]}
vehicle: {odometer_error: -0.005}
lights:
  - {at_m: 220, green_s: 30, yellow_s: 4, red_s: 46, green_start_s: 38}
expect:
  max_sim_energy_kj: 151
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 15.1
  max_fallback_percent: 2
