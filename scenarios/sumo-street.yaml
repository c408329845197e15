# A street from SUMO in traffic, over a hill and past a school. Of its three lights the second is actuated.
# Each seed departs at another time, so the limits allow for an unlucky drive. It needs the sumo extra.
street: {sumo: ../maps/sumo-street/street.sumocfg, from: main1, to: main5}
expect:
  max_sim_energy_kj: 345
  max_speeding_mps: 0.1
  max_travel_time_s: 200
  min_gap_m: 1
