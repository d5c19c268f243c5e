# The University of Michigan's Segway, with a compass and a consumer GNSS receiver.
wheels:
  kind: differential
  names: [left, right]
  unit: metres
  readings: rate
  scale: 0.926 # They read 8% long.
  use_turn: false # Sampled once a second, they say nothing about the turns.
heading:
  offset_rad: -0.11 # The magnetic declination at Ann Arbor.
  wander_rad: 0.17 # Buildings pull the compass.
  wander_s: 20
odometry:
  self_calibrate: false # The compass's and the receiver's errors would pass for the wheels'.
  distance_sigma: 0.15 # One sample a second misses much of the travel.
motion:
  turn_accel_sigma: 0.2
gnss:
  delay_s: 1.5
  sigma_m: 5.5 # among buildings
  wander_s: 20
