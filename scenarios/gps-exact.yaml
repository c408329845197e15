# The fixes have no error, so no GPS margin is left to hide the actuator's lag and delay.
route: {speed_limit_mps: 14, length_m: 480, arrive_by_s: 72}
gps: {noise: none, bound_m: 0}
lights:
  - {at_m: 140, green_s: 25, yellow_s: 4, red_s: 31, green_start_s: 28}
  - {at_m: 370, green_s: 25, yellow_s: 4, red_s: 31, green_start_s: 30}
expect:
  max_sim_energy_kj: 169
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
