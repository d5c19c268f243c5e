"""Names the indices into the flat arrays that the filter's kernels share.

There are four kinds of array: the state, the memory, the tuning and an event. Other modules import this one
as `at`, as in `state[at.YAW]`.
"""

# The state. The pose is in the map frame; rates are in the vehicle frame, each triple as x, y, yaw.
X, Y, YAW = 0, 1, 2
VX, VY, WZ = 3, 4, 5
AX, AY, ALPHA = 6, 7, 8  # Rates of change of the three above.
BIAS_AX, BIAS_AY, BIAS_GZ = 9, 10, 11
# These three states are the twist integrated since the last odometry sample. Odometry measures this travel
# and not the speed, so that a jittering stamp does not become speed noise.
TRAVEL = 12
# Odometry's systematic errors: it reports distance * (1 + SCALE), and a turn of
# turn * (1 + TURN_SCALE) + distance * TURN_BIAS.
SCALE, TURN_SCALE, TURN_BIAS = 15, 16, 17
# The vehicle moves left by CRAB for each metre ahead, and by SWING for each radian that it turns.
CRAB, SWING = 18, 19
STATES = 20  # The number of fixed states. The tilt's states follow, and then those that sensors add.
# These exist only with `motion.tilt`: the angles, their rates about the vehicle's x and y, and the gyro's
# biases.
ROLL, PITCH, WX, WY, BIAS_GX, BIAS_GY = range(STATES, STATES + 6)
MAX_STATES = 96

# The memory holds values that the filter keeps but does not estimate. It is rewound with the state.
ODOMETRY_TIME = 0
ODOMETRY_VALUES = 1  # The last odometry pose or twist, 3 values.
GYRO_TIME = 4
FIX_TIME = 5
SURPRISE = 6  # The chi-square of the last observations.
PUSHED_UNTIL = 7  # Until this time, standing wheels are ignored because fixes show that the vehicle moves.
STILL_SINCE = 8  # When the wheels last moved.
SLIP = 9  # The slip level, from 0 to 1: how much the wheels have lately contradicted the gyro or a fix.
GYRO_AGREEMENT = 10  # Three running means of turn rates: wheels times gyro, wheels squared, gyro squared.
COMMAND_TIME, COMMAND_VALUES = 13, 14  # The commanded twist after the acceleration limits, 3 values.
IMU_TIME = 17
GYRO_AXIS = 18  # Recent sums of the gyro's z rate times its x, y and z rate: 3 values.
LEAN = 21  # The recent mean of the wheels' turn less the gyro's, in sigmas.
COMPARED_RAD = 22  # The total turning over which wheels and gyro have been compared.
ODOMETRY_NOISE_FACTOR = 23  # Learned factors on the odometry's variance: ahead, to the left and in yaw.
ODOMETER = 26  # The sum of TRAVEL over all odometry samples, 3 values.
SLOTS = 29  # From here on, sensors can reserve values with `Filter.claim_slots`.
MEMORY = 45

# The tuning array holds the vehicle's settings in the form that the kernels take.
ACCEL_SIGMA, TURN_ACCEL_SIGMA = 0, 1
GYRO_SIGMA, GYRO_BIAS_WALK, ACCELEROMETER_SIGMA = 2, 3, 4
DISTANCE_SIGMA, TURN_SIGMA, VEER_SIGMA = 5, 6, 7
ZERO_VELOCITY, NO_SIDE_SLIP, CALIBRATION_WALK = 9, 10, 11
MAX_ACCEL, MAX_TURN_ACCEL, COMMAND_SIGMA = 12, 13, 14
TILT, UNSCENTED, SPEED_GAIN, ATTITUDE_SIGMA = 15, 16, 17, 18
# From here on, each state has three values, which only added states use: the rate at which it decays, and the
# variance that it gains in a second and in a metre.
DRIFTS = 32
TUNING = DRIFTS + 3 * MAX_STATES

# An event is one measurement: its time, its kind, and the values that this kind needs.
TIME, KIND, VALUES = 0, 1, 2
EVENT = 40
START, ODOMETRY_POSE, ODOMETRY_TWIST, IMU, FIX, PLACE, OBSERVATIONS, WHEELS, COMMAND, RESET = range(10)

# A row of the history holds an event, followed by the memory, state and covariance just after it.
MEMORY_AT = EVENT
STATE_AT = MEMORY_AT + MEMORY  # The covariance follows the state.

# A summary describes the filter at one time. It holds the pose (3 values), the upper triangle of its
# covariance (6), the twist (3), and the memory's SURPRISE.
SUMMARY = 13
