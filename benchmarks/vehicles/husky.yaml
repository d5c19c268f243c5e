# A Clearpath Husky. Its IMU lies on its side, which its bags do not say.
imu:
  mount: {y: -0.3, z: 0.52, roll: 1.57079633, yaw: -1.57079633}
  gyro_sigma: 0.02 # as its driver states
odometry:
  turn_sigma: 0.2 # Skid steering slips in every turn.
