# The feed drops when the car is about 15 m from a green, and it needs 30 m to stop. Braking would only
# leave it standing in the junction, so it must carry on.
route: {speed_limit_mps: 13, length_m: 200}
start: {speed_mps: 13}
feed: {dropouts_s: [[4, 9]]}
lights:
  - {at_m: 66, green_s: 40, yellow_s: 4, red_s: 26, green_start_s: -10}
expect:
  max_sim_energy_kj: 63
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 13.1
  max_braking_mps2: 1
