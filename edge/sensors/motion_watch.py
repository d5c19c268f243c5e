"""Detects wheels that slip, and sets aside a gyro that contradicts the wheels."""

import logging
import math

from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.filter import LASER_FRESH_S
from edge.filter.odometry import GYRO_FRESH_S

LOOK_EVERY_S = 0.2
# A slip begins above the first of these slip levels, and ends below the second.
SLIPPING, GRIPPING = 0.3, 0.1
MIN_TURN_RATE = 0.1  # Wheels and gyro are compared only once one of them shows this RMS turn rate, in rad/s.
# They must have been compared over the first angle. A gyro that shows no turn at all needs the second, since
# it takes longer to tell from a spinning wheel.
MIN_COMPARED_RAD, DEAD_RAD = 1.5, 6.0
AGREEING = 0.3  # Their turn rates must have at least this correlation.
# A spinning wheel can make a good gyro look faulty, so the gyro is tried again after this pause, which then
# grows.
FIRST_PAUSE_S = 30.0
# Their rates may differ by this factor. Skid steering halves a turn, but a wrong unit or axis does far more.
MAX_RATIO = 5.0
# While wheels and gyro differ by more than DISPUTE_SIGMAS, the scans decide. The gyro is set aside once their
# corrections towards the wheels add up to SIDED_RAD, which a gyro that only lags does not reach. Each
# correction is reduced by USUAL_RAD and capped at MAX_VOTE_RAD, so that small ones do not count and no single
# scan decides.
DISPUTE_SIGMAS, SIDED_RAD = 0.7, 0.12
MAX_VOTE_RAD, USUAL_RAD = 0.05, 0.005
# The scans support the gyro if they correct less than UPHELD_SHARE of the turning, averaged over about
# UPHELD_RAD.
UPHELD_SHARE, UPHELD_RAD = 0.1, 0.5

logger = logging.getLogger(__name__)


class MotionWatch:
    """Compares the turns that the wheels, the gyro and the scans show, to find which sensor is wrong."""

    def __init__(self, context: SensorContext) -> None:
        self.gyro_is_faulty = False
        self._context = context
        self._slipping = False
        self._retry_at, self._pause_s = math.inf, FIRST_PAUSE_S
        self._next_time = -math.inf
        self._sided_rad = 0.0
        self._upheld = 0.0  # The share of the latest turning in which the scans supported the gyro.
        self._scanned_at, self._scanned_rad = -math.inf, 0.0  # The last scan, and COMPARED_RAD then.
        # While the gyro is set aside, these sum the filter's turn rate times the gyro's, and times itself.
        self._aside_product = self._aside_turning = 0.0

    def admits(self, rate_rad_s: float) -> bool:
        """Returns whether to fuse a gyro sample.

        A gyro that is set aside is still compared, for its retry.
        """
        if self.gyro_is_faulty and math.isfinite(rate_rad_s):
            turning = self._context.fusion.state.item(at.WZ)
            if abs(turning) > MIN_TURN_RATE:
                self._aside_product += turning * rate_rad_s
                self._aside_turning += turning * turning
        return not self.gyro_is_faulty

    def add_correction(self, time: float, turn_rad: float) -> None:
        """Takes note of the angle by which a scan has corrected the heading."""
        memory = self._context.fusion.memory
        self._compare_gyro_with_scan(time, turn_rad)
        lean, is_heard = memory.item(at.LEAN), time - memory.item(at.GYRO_TIME) < GYRO_FRESH_S
        if self.gyro_is_faulty or not is_heard or abs(lean) < DISPUTE_SIGMAS:
            self._sided_rad = 0.0
            return
        vote_rad = min(turn_rad * math.copysign(1.0, lean) - USUAL_RAD, MAX_VOTE_RAD)
        self._sided_rad = max(self._sided_rad + vote_rad, 0.0)
        if self._sided_rad > SIDED_RAD:
            self._set_gyro_aside(time)

    def look(self, time: float) -> None:
        """Counts a new slip and checks the gyro, at most once in LOOK_EVERY_S."""
        if time < self._next_time:
            return
        self._next_time = time + LOOK_EVERY_S
        slip, product, wheels, gyro = self._context.fusion.memory[at.SLIP : at.GYRO_AGREEMENT + 3].tolist()
        was_slipping, self._slipping = self._slipping, slip > (GRIPPING if self._slipping else SLIPPING)
        if self._slipping and not was_slipping:
            self._context.counters["wheel_slip"] += 1
        if self.gyro_is_faulty and time > self._retry_at:
            self._retry(time)
        compared_rad = self._context.fusion.memory[at.COMPARED_RAD]
        if self.gyro_is_faulty or compared_rad < MIN_COMPARED_RAD or max(wheels, gyro) < MIN_TURN_RATE**2:
            return
        if self._upheld > 0.5 and time - self._scanned_at < LASER_FRESH_S:
            return  # The scans support the gyro, so any disagreement is a spinning wheel.
        # Wheels that stand while the gyro turns are being carried or spun; that is no fault of the gyro.
        opposed = product < AGREEING * math.sqrt(wheels * gyro) and min(wheels, gyro) > MIN_TURN_RATE**2 / 4
        scaled = product > 0.8 * math.sqrt(wheels * gyro) and gyro > MAX_RATIO**2 * wheels
        if opposed or scaled or (wheels > MAX_RATIO**2 * gyro and compared_rad > DEAD_RAD):
            self._set_gyro_aside(time)

    def _compare_gyro_with_scan(self, time: float, turn_rad: float) -> None:
        fusion = self._context.fusion
        compared_rad = fusion.memory.item(at.COMPARED_RAD)
        turned_rad = compared_rad - self._scanned_rad
        if turned_rad > MIN_TURN_RATE * abs(time - self._scanned_at):
            is_upheld = fusion.fix_time >= time and abs(turn_rad) < UPHELD_SHARE * turned_rad
            self._upheld += min(turned_rad / UPHELD_RAD, 1.0) * (is_upheld - self._upheld)
        self._scanned_at, self._scanned_rad = time, compared_rad

    def _retry(self, time: float) -> None:
        """Admits the gyro again if its rate has roughly followed the filter's while it was set aside."""
        product, turning = self._aside_product, self._aside_turning
        self._aside_product = self._aside_turning = 0.0
        if not turning / MAX_RATIO <= product <= turning * MAX_RATIO:
            self._retry_at = time + self._pause_s  # It is still wrong.
            return
        self.gyro_is_faulty, memory = False, self._context.fusion.memory
        memory[at.GYRO_AGREEMENT : at.GYRO_AGREEMENT + 3] = memory[[at.COMPARED_RAD, at.LEAN]] = 0.0

    def _set_gyro_aside(self, time: float) -> None:
        self.gyro_is_faulty, self._retry_at = True, time + self._pause_s
        self._pause_s *= 4
        self._context.counters["gyro_contradicts_wheels"] += 1
        logger.warning("the gyro contradicts the wheels and is set aside; check the IMU's mount and unit")
