# OptiOdom's mecanum robot, as drawn.
wheels:
  kind: mecanum
  names: [w1, w2, w3, w4]
  reversed: [w2, w4]
  unit: turns
  readings: step
  radius_m: 0.03
  track_m: 0.2
  wheelbase_m: 0.2
