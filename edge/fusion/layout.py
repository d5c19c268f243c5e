"""Where each quantity sits in the flat arrays that the filter's kernels share."""

# The state. The pose is in the map frame; rates are in the vehicle frame, each triple as x, y, yaw.
X, Y, YAW = 0, 1, 2
VX, VY, WZ = 3, 4, 5
AX, AY, ALPHA = 6, 7, 8  # Rates of change of the three above.
BIAS_AX, BIAS_AY, BIAS_GZ = 9, 10, 11
# The twist integrated since the last odometry sample. Odometry measures this and not the speed,
# so that a jittering stamp does not become speed noise.
TRAVEL = 12
# Odometry's systematic errors: it reports distance * (1 + SCALE), and a turn of
# turn * (1 + TURN_SCALE) + distance * TURN_BIAS.
SCALE, TURN_SCALE, TURN_BIAS = 15, 16, 17
STATES = 18

# What the filter remembers beside the state. It is rewound with the state.
ODOMETRY_TIME = 0
ODOMETRY_VALUES = 1  # The last odometry pose or twist, 3 values.
GYRO_TIME = 4
FIX_TIME = 5
ODOMETRY_DOUBT = 6  # Learned factor on the odometry's variance.
MEMORY = 7

# Settings, as the kernels take them.
ACCEL_SIGMA, TURN_ACCEL_SIGMA = 0, 1
GYRO_SIGMA, GYRO_BIAS_WALK, ACCELEROMETER_SIGMA = 2, 3, 4
DISTANCE_SIGMA, TURN_SIGMA, VEER_SIGMA = 5, 6, 7
TUNING = 8

# An event is one measurement: its time, its kind, and the values that this kind needs.
TIME, KIND, VALUES = 0, 1, 2
EVENT = 16
START, ODOMETRY_POSE, ODOMETRY_TWIST, IMU, FIX, PLACE, LANDMARK = range(7)

# A row of the history: an event, and the filter just after it.
MEMORY_AT = EVENT
STATE_AT = MEMORY_AT + MEMORY
COVARIANCE_AT = STATE_AT + STATES
ROW = COVARIANCE_AT + STATES * STATES

# A summary of the filter at one time: the pose, the upper triangle of its covariance, the twist.
SUMMARY = 12
