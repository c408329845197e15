# The GPS error wanders slowly, so averaging the fixes does not remove it. The odometer reads 0.5% long.
route: {speed_limit_mps: 14, length_m: 760, arrive_by_s: 105}
gps: {noise: drift, bound_m: 3}
vehicle: {odometer_error: 0.005}
lights:
  - {at_m: 160, green_s: 22, yellow_s: 4, red_s: 34, green_start_s: 30}
  - {at_m: 430, green_s: 22, yellow_s: 4, red_s: 34, green_start_s: 38}
  - {at_m: 600, green_s: 22, yellow_s: 4, red_s: 34, green_start_s: 87}
expect:
  max_sim_energy_kj: 268
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
