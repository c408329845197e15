# The car waits at a red that is announced to end at 40 s. At 30 s it turns green without notice.
# The car must move off within 2 s.
route: {speed_limit_mps: 14, length_m: 150}
lights:
  - at_m: 4
    green_s: 30
    yellow_s: 4
    red_s: 46
    green_start_s: 40
    changes: [{time_s: 30, green_start_s: 30}]
expect:
  max_sim_energy_kj: 93
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_creep_m: 0.1
  max_move_off_s: 2
