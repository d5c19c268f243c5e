# The University of Sydney's utility car: one rear wheel's speed, the steering angle and differential GNSS.
wheels:
  kind: ackermann
  names: [rear_left]
  unit: metres
  readings: rate
  wheelbase_m: 2.83
  wheel_y_m: 0.76
gnss:
  mount: {x: 3.78, y: 0.5}
