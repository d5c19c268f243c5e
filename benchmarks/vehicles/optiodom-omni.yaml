# OptiOdom's three-wheeled robot, as drawn. Each wheel lies 0.195 m from the middle and drives it clockwise.
wheels:
  kind: omni
  names: [w1, w2, w3]
  unit: ticks
  readings: step
  ticks_per_turn: 12288
  radius_m: 0.051
  places:
    - {x: 0.0975, y: -0.168875, yaw: -2.617994}
    - {x: 0.0975, y: 0.168875, yaw: -0.523599}
    - {x: -0.195, y: 0, yaw: 1.570796}
