# The UNSW ground robot: a SICK laser, wheel speed without a turn rate, and a gyro. Its bags have tf.
odometry:
  topic: /wheel_speed
imu:
  topic: /imu
