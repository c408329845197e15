# On an 8% descent, which takes a quarter of our braking, the car ahead stops dead from the limit.
route: {speed_limit_mps: 16, length_m: 600, elevation: [[100, 40], [500, 8]]}
start: {speed_mps: 14}
traffic:
  cars:
    - {gap_m: 60, speed_mps: 14, brakes: {time_s: 18, mps2: 6, wait_s: 5}}
expect:
  max_travel_time_s: 60
  max_speeding_mps: 0.1
  min_gap_m: 1
