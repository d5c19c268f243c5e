# CMU Plaza: a mower with a radio that ranges to beacons.
landmarks:
  range_sigma: 0.5
