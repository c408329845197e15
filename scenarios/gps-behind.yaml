# Every fix is 3 m behind the car, and the actuator is slow. The finish is due soon after the light
# turns green, so the cheapest drive crosses at once: a car that trusts its fix enters on red.
route: {speed_limit_mps: 15, length_m: 350, arrive_by_s: 60}
gps: {noise: none, bound_m: 3, bias_m: -3}
vehicle: {lag_s: 0.8, delay_s: 0.5}
lights:
  - {at_m: 150, green_s: 30, yellow_s: 4, red_s: 46, green_start_s: 36}
expect:
  max_sim_energy_kj: 134
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 15.1
  max_fallback_percent: 2
