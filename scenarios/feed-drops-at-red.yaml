# The signal feed drops for 5 s while the car waits at a red. A light that has gone quiet has not gone
# away: the car must stay put.
route: {speed_limit_mps: 14, length_m: 150}
feed: {dropouts_s: [[12, 17]]}
lights:
  - {at_m: 4, green_s: 30, yellow_s: 4, red_s: 36, green_start_s: 30}
expect:
  max_sim_energy_kj: 97
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_creep_m: 0.1
  max_move_off_s: 2
