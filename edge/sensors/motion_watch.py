"""Reports wheels that slip, and a gyro that contradicts them."""

import logging
import math

from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.filter import LASER_FRESH_S
from edge.filter.odometry import GYRO_FRESH_S

LOOK_EVERY_S = 0.2
SLIPPING, GRIPPING = 0.3, 0.1  # of the filter's slip level, with hysteresis
MIN_TURN_RATE = 0.1  # rad/s, root mean square. Until one of the two shows this much, they cannot be compared.
MIN_COMPARED_RAD, DEAD_RAD = 1.5, 6.0  # A gyro that shows no turn takes longer to tell from a spinning wheel.
AGREEING = 0.3  # Their correlation, at least.
FIRST_PAUSE_S = 30.0  # A spinning wheel can frame a good gyro, so it is tried again, ever more rarely.
MAX_RATIO = 5.0  # Skid steering halves a turn. A wrong unit or axis does far more.
# Scans settle a dispute at once, if their corrections add up to this on the wheels' side while it lasts.
# A gyro that only lags stays below it. No single scan decides, and small corrections do not count.
DISPUTE_SIGMAS, SIDED_RAD = 0.7, 0.12
MAX_SAY_RAD, USUAL_RAD = 0.05, 0.005
# Scans uphold the gyro if they correct less than this share of the turning, over about this much of it.
UPHELD_SHARE, UPHELD_RAD = 0.1, 0.5

logger = logging.getLogger(__name__)


class MotionWatch:
    def __init__(self, context: SensorContext) -> None:
        self.gyro_is_faulty = False
        self._context = context
        self._slipping = False
        self._retry_at, self._pause_s = math.inf, FIRST_PAUSE_S
        self._next_time = -math.inf
        self._sided_rad = 0.0
        self._upheld = 0.0  # 0 to 1: how much of the latest turning scans have found to be as the gyro says.
        self._scanned_at, self._scanned_rad = -math.inf, 0.0  # The last scan, and COMPARED_RAD then.
        self._aside_product = self._aside_turning = 0.0  # Sums of the filter's turn rate times both rates.

    def admits(self, rate_rad_s: float) -> bool:
        """Whether to fuse a sample of the gyro. One that is set aside is still listened to."""
        if self.gyro_is_faulty and math.isfinite(rate_rad_s):
            turning = self._context.fusion.state.item(at.WZ)
            if abs(turning) > MIN_TURN_RATE:
                self._aside_product += turning * rate_rad_s
                self._aside_turning += turning * turning
        return not self.gyro_is_faulty

    def add_correction(self, time: float, turn_rad: float) -> None:
        """By how much a scan has turned the pose."""
        memory = self._context.fusion.memory
        self._compare_gyro_with_scan(time, turn_rad)
        lean, is_heard = memory.item(at.LEAN), time - memory.item(at.GYRO_TIME) < GYRO_FRESH_S
        if self.gyro_is_faulty or not is_heard or abs(lean) < DISPUTE_SIGMAS:
            self._sided_rad = 0.0
            return
        say_rad = min(turn_rad * math.copysign(1.0, lean) - USUAL_RAD, MAX_SAY_RAD)
        self._sided_rad = max(self._sided_rad + say_rad, 0.0)
        if self._sided_rad > SIDED_RAD:
            self._set_gyro_aside(time)

    def look(self, time: float) -> None:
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
            return  # A wheel spins, and the gyro is needed most.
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
