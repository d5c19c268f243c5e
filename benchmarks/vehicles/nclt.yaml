# The University of Michigan's Segway, with a compass and a consumer GNSS receiver.
wheels:
  kind: differential
  names: [left, right]
  unit: metres
  readings: rate
  scale: 0.926 # They read 8% long.
  use_turn: false # Sampled once a second, they say nothing about the turns.
gnss:
  delay_s: 1.5
