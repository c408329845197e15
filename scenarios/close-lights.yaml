# Two lights stand 15 m apart, and the first turns green 15 s before the second. A car that looks only at
# the next light takes the first at speed, and cannot stop for the second.
route: {speed_limit_mps: 14, length_m: 320, arrive_by_s: 56}
start: {speed_mps: 10}
lights:
  - {at_m: 160, green_s: 35, yellow_s: 4, red_s: 21, green_start_s: 15}
  - {at_m: 175, green_s: 24, yellow_s: 4, red_s: 32, green_start_s: 30}
expect:
  max_sim_energy_kj: 113
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
