# An open road with no deadline. Saving energy must not mean dawdling: a driver who holds the limit
# takes 46.4 s, and the car may take 10% more.
route: {speed_limit_mps: 14, length_m: 600}
expect:
  max_sim_energy_kj: 223
  max_stops: 0
  max_travel_time_s: 51
  max_speed_mps: 14.1
  max_fallback_percent: 2
