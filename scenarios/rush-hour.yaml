# A flow of 600 cars an hour over a hill, past a school and through three lights, one of them actuated.
# Each seed draws other drivers, so the limits allow for an unlucky drive.
route:
  speed_limit_mps: 13.9
  length_m: 900
  limits: [[330, 470, 8.3]]
  elevation: [[0, 10], [250, 18], [550, 18], [900, 6]]
lights:
  - {at_m: 220, green_s: 32, yellow_s: 3, red_s: 35, green_start_s: 25}
  - {at_m: 520, green_s: [25, 40], yellow_s: 3, red_s: [25, 40]}
  - {at_m: 810, green_s: 32, yellow_s: 3, red_s: 35, green_start_s: 55}
traffic: {flow_per_h: 600}
expect:
  max_sim_energy_kj: 300
  max_travel_time_s: 175
  max_speeding_mps: 0.1
  min_gap_m: 1
