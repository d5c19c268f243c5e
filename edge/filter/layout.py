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
# The vehicle moves left by CRAB for each metre ahead, and by SWING for each radian that it turns.
CRAB, SWING = 18, 19
STATES = 20  # Sensors add their own after these, and after those of the tilt.
# Only with `motion.tilt`: the angles, their rates about the vehicle's x and y, and the gyro's biases.
ROLL, PITCH, WX, WY, BIAS_GX, BIAS_GY = range(STATES, STATES + 6)
MAX_STATES = 96

# What the filter remembers beside the state. It is rewound with the state.
ODOMETRY_TIME = 0
ODOMETRY_VALUES = 1  # The last odometry pose or twist, 3 values.
GYRO_TIME = 4
FIX_TIME = 5
SURPRISE = 6  # The chi-square of the last observations.
PUSHED_UNTIL = 7  # Until then, wheels that stand are not believed: fixes show that the vehicle moves.
STILL_SINCE = 8  # When the wheels last moved.
SLIP = 9  # 0 to 1: how much the wheels have lately contradicted the gyro or a fix.
GYRO_AGREEMENT = 10  # Recent means of wheels' turn x gyro's turn, and of each squared: 3 values.
COMMAND_TIME, COMMAND_VALUES = 13, 14  # The commanded twist after the acceleration limits, 3 values.
IMU_TIME = 17
GYRO_AXIS = 18  # Recent sums of the gyro's z rate times its x, y and z rate: 3 values.
LEAN = 21  # The recent mean of the wheels' turn less the gyro's, in sigmas.
COMPARED_RAD = 22  # Over how much turning the two have been compared.
ODOMETRY_NOISE_FACTOR = 23  # Learned factors on the odometry's variance: ahead, to the left and in yaw.
ODOMETER = 26  # The sum of TRAVEL over all odometry samples, 3 values.
SLOTS = 29  # Free for sensors, from here on.
MEMORY = 45

# Settings, as the kernels take them.
ACCEL_SIGMA, TURN_ACCEL_SIGMA = 0, 1
GYRO_SIGMA, GYRO_BIAS_WALK, ACCELEROMETER_SIGMA = 2, 3, 4
DISTANCE_SIGMA, TURN_SIGMA, VEER_SIGMA = 5, 6, 7
ZERO_VELOCITY, NO_SIDE_SLIP, CALIBRATION_WALK = 9, 10, 11
MAX_ACCEL, MAX_TURN_ACCEL, COMMAND_SIGMA = 12, 13, 14
TILT, UNSCENTED, SPEED_GAIN, ATTITUDE_SIGMA = 15, 16, 17, 18
# For each added state: the rate at which it fades, and the variance it gains in a second and a metre.
DRIFTS = 32
TUNING = DRIFTS + 3 * MAX_STATES

# An event is one measurement: its time, its kind, and the values that this kind needs.
TIME, KIND, VALUES = 0, 1, 2
EVENT = 40
START, ODOMETRY_POSE, ODOMETRY_TWIST, IMU, FIX, PLACE, OBSERVATIONS, WHEELS, COMMAND, RESET = range(10)

# A row of the history: an event, and the filter just after it.
MEMORY_AT = EVENT
STATE_AT = MEMORY_AT + MEMORY  # The covariance follows the state.

# A summary of the filter at one time: the pose, the upper triangle of its covariance, the twist,
# and SURPRISE.
SUMMARY = 13
