# A small robot whose RPLIDAR hangs upside down and faces backwards. Its bags have no tf.
lasers:
  - mount: {x: 0.2, pitch: 3.14159265}
