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
  wander_rad: 0.12 # Buildings pull the compass.
motion:
  turn_accel_sigma: 0.2
gnss:
  sigma_m: 4.5
