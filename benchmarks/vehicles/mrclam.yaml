# UTIAS MRCLAM: small robots whose camera reads barcodes.
odometry:
  delay_s: -0.25  # It is the commanded speed, which the motion follows later.
  distance_sigma: 0.06  # For the same reason it is three times as noisy as encoders.
  turn_sigma: 0.1
  veer_sigma: 0.08
