# OptiOdom's differential robot, as drawn.
wheels:
  kind: differential
  names: [left, right]
  unit: ticks
  readings: step
  ticks_per_turn: 2796.8
  radius_m: 0.042
  track_m: 0.2
