# The car has to pull up just short of the line, and wait through 90 s of red while its fixes jump by up
# to 6 m. It must stop once: no creeping after a fix that shows more room, and no restart.
route: {speed_limit_mps: 14, length_m: 150}
start: {speed_mps: 8}
gps: {noise: uniform, bound_m: 3}
lights:
  - {at_m: 22, green_s: 30, yellow_s: 4, red_s: 96, green_start_s: 90}
expect:
  max_sim_energy_kj: 162
  max_stops: 1
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
  max_creep_m: 0.1
  max_move_off_s: 2
