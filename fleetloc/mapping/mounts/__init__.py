"""Fits the scanners' mounts, delays and sweeps to one recorded drive. The entry is `fit.fit_mounts`.

The drive is cut into windows of a few seconds. In each, the scans must agree with one another on where the
surfaces are, and the odometry and the gyro with the scans on how the vehicle moved. That is the problem of
Censi, Franchi, Marchionni and Oriolo (2013), with time added, and solved as one bundle adjustment.
"""
