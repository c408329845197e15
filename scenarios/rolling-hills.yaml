# Up at 5%, down at 8% to a light at the foot, and up again. The car should let each slope carry it:
# it coasts over the crest, and meets the green with the speed that the descent gave it.
route:
  speed_limit_mps: 15
  length_m: 800
  elevation: [[0, 10], [200, 20], [300, 20], [450, 8], [550, 8], [800, 14]]
lights:
  - {at_m: 480, green_s: 25, yellow_s: 4, red_s: 41, green_start_s: 55}
expect:
  max_sim_energy_kj: 353
  max_stops: 0
  max_yellow_crossings: 0
  max_speeding_mps: 0.1
  max_travel_time_s: 89
  max_fallback_percent: 2
