# Barfoot's "Lost in the Woods": a laser that reports the range and bearing of tubes.
odometry:
  crab: -0.08
  delay_s: 0.05  # Each speed is the mean of the 0.1 s before its stamp.
  distance_sigma: 0.04  # from the variances that come with the data
  turn_sigma: 0.06
  veer_sigma: 0.05
landmarks:
  mount: {x: 0.219, y: -0.015}  # y is fitted to the reference track
  delay_s: 0.05
