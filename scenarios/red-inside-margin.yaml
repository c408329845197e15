# The car starts 1.5 m from a red, nearer than the GPS bound: for all it knows, it is on the line.
# It must stay where it is until the green.
route: {speed_limit_mps: 14, length_m: 150, arrive_by_s: 48}
lights:
  - {at_m: 1.5, green_s: 30, yellow_s: 4, red_s: 26, green_start_s: 20}
expect:
  max_sim_energy_kj: 84
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
  max_creep_m: 0.1
  max_move_off_s: 2
