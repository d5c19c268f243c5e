# OptiOdom's tricycle, as drawn.
wheels:
  kind: tricycle
  names: [drive]
  unit: ticks
  readings: step
  ticks_per_turn: 1600
  radius_m: 0.0325
  wheelbase_m: 0.15
