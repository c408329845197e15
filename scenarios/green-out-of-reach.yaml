# The light is green, but only for 12 s more, and the car needs 18 s to get there. It should roll up
# for the next green rather than race for this one.
route: {speed_limit_mps: 14, length_m: 320, arrive_by_s: 66}
lights:
  - {at_m: 200, green_s: 25, yellow_s: 4, red_s: 31, green_start_s: -13}
expect:
  max_sim_energy_kj: 127
  max_stops: 0
  max_yellow_crossings: 0
  max_speed_mps: 14.1
  max_fallback_percent: 2
