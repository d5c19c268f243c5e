"""What an operator should do about each kind of alert."""

ACTIONS = {
    "divergence": "Stop the vehicle and check where it stands. Then set its pose or make it relocalize.",
    "lost": "Set the vehicle's pose, or drive it by hand to a distinctive place.",
    "laser_outage": "Stop the vehicle. Check the scanner's power, cable and driver.",
    "laser_degraded": "Clean the scanner's window and remove whatever blocks its view.",
    "reflector_outage": "Clean this vehicle's scanner and check its tilt; the reflectors are in order.",
    "sensor_outage": "Check the sensor's power, cable and driver.",
    "offline": "Check the vehicle's power, its agent and the radio coverage where it was last seen.",
    "clock_skew": "Synchronize the vehicle's clock with the site's time server.",
    "calibration_drift": "Check the wheels for wear and run `fleetloc calibrate`, or service the scanner.",
    "reflector_missing": "Uncover, clean or replace the reflector, or take it out of the survey.",
    "reflector_moved": "Put the reflector back, or survey it again and push the map.",
    "map_stale": "Look at what changed there. Approve a waiting map version, or map the place again.",
}
