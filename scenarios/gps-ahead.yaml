# Every fix is 3 m ahead of the car, and the actuator is slow. The cheapest drive takes the last moment
# of the first green and of the second light's deadline: a car that trusts its fix is late for both.
route: {speed_limit_mps: 15}
gps: {noise: none, bound_m: 3, bias_m: 3}
vehicle: {lag_s: 0.8, delay_s: 0.5}
lights:
  - {at_m: 200, green_s: 30, yellow_s: 4, red_s: 46, green_start_s: -4}
  - {at_m: 420, green_s: 30, yellow_s: 4, red_s: 26, green_start_s: 35, pass_by_s: 50}
expect:
  max_sim_energy_kj: 148
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 15.1
  max_fallback_percent: 2
