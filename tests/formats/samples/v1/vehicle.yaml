base_frame: base_link
lasers:
  - topic: /scan
    mount: {x: 0.2, roll: 3.14159}
    range_max_m: 25
    delay_s: 0.02
odometry: {topic: /odom, scale: 1.01}
imu:
  mount: {y: -0.3, yaw: -1.5708}
gnss: {enabled: false}
