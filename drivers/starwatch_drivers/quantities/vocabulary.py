"""The words that vendors and people use in headers, in lower case and without accents."""

import re

from starwatch_drivers.quantities.unit_names import Vector


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_KINDS: dict[Vector, str] = {
    "accel": """acc accl acce accel accels acceleration accelerations accelerometer accelerometre accelero
        acel aceleracion acelerometro accelerazione beschleunigung gforce 加速度""",
    "mag": """mag mags magn magne magnet magneto magnetic magnetometer magnetometre magnetometro magnetique
        magnetico magnetfeld compass 磁场 地磁気""",
    "gyro": "gyr gyro gyros gyroscope gyroskop gyrometer giroscopio omega drehrate 角速度",
}
KINDS = {word: kind for kind, text in _KINDS.items() for word in text.split()}

PAIRS: dict[tuple[str, str], Vector] = {
    **{(first, second): "gyro" for first in ("angular", "ang") for second in ("velocity", "vel", "rate")},
    ("rotation", "rate"): "gyro",
    ("g", "force"): "accel",
    ("g", "f"): "accel",
    ("b", "field"): "mag",
}

PHRASES = {("low", "noise"): "ln", ("wide", "range"): "wr", ("high", "g"): "highg"}
"""Qualifiers of two words, either of which alone may be a sensor's name."""

LETTERS: dict[str, Vector] = {
    "a": "accel",
    "ac": "accel",
    "gf": "accel",
    "m": "mag",
    "mg": "mag",
    "b": "mag",
    "h": "mag",
    "g": "gyro",
    "gy": "gyro",
    "w": "gyro",
    "as": "gyro",
}
"""Quantities as in ax and Hx."""

LINEAR = _set("lin linear lineal lineaire lineare free user dynamic dyn without no removed compensated")
"""Qualifiers of acceleration that has had gravity taken out."""
GRAVITY = _set("gravity grav")

DERIVED = LINEAR | _set(
    """earth world global nav enu ned angular ang delta bias offset std var variance cov covariance error err
    min max rms angle jerk innov innovation residual setpoint"""
)
"""Qualifiers of something that is not the sensor's own reading."""

PREFERRED = _set("cal calib calibrated corrected scaled total including")
SECOND_BEST = _set(
    "raw uncal uncalibrated uncomp uncompensated highg norm normalized normalised filt filtered"
)
QUALIFIERS = (
    DERIVED
    | PREFERRED
    | SECOND_BEST
    | GRAVITY
    | _set("axis field flux density value values vector with ln wr champ campo")
    | frozenset(KINDS)
)
FRAMES = _set("sensor body local data rs s")
"""Qualifiers only between the quantity and the axis. Elsewhere they may be a sensor's name."""

TIME = _set(
    """t ts time times timestamp timestamps stamp epoch epoc elapsed datetime date utc unix clock uptime
    millis micros nanos seconds secs sec ms us ns milliseconds microseconds nanoseconds zeit zeitstempel
    tow temps tiempo tempo 时间"""
)
NOT_TIME = _set(
    "delta dt diff interval period duration zone valid flags year month day hour minute second nano"
)
COUNTER = _set(
    "counter count cnt packet sample samples seq sequence index idx frame frames n nr tick ticks row"
)
NANOSECONDS = _set("nsec nsecs nanosec nanosecs")
SENSOR = _set("sensor device imu node unit tag mac address addr serial tracker module board capteur 设备名称")
VAGUE_SENSOR = _set("id name location position placement segment source channel")
SENSOR_EXTRAS = _set("id name no nr num number index idx label")
CHIP = re.compile(
    r"(?:k6ds|(?:adis|adxl|ak|bm[agimx]|bno|fxas|fxos|hmc|ic[mg]|iis|ism|ist|itg|kx|l3gd?|lis|lsm|mlx|mm[ac]"
    r"|mpu|qm[ci]|rm|yas)[-_]?(?=\d[a-z0-9]{2}))[a-z0-9]+(?:[-_][a-z])?",
    re.IGNORECASE,
)
"""The part numbers of common inertial and magnetic chips, such as LSM6DS3 and MPU-9250."""
CHIP_KINDS: dict[Vector, re.Pattern[str]] = {
    "mag": re.compile(r"(?:ak[m_ ]*|bmm|hmc|hscdtd|ist|mlx|mmc|qmc|rm|yas)[-_]?\d|[il]is\dmd"),
    "accel": re.compile(r"(?:adxl|bma|kx[a-z]{0,2}|mma)[-_]?\d|[il]is\d+[dh]"),
    "gyro": re.compile(r"(?:bmg|fxas|itg)[-_]?\d|l3g"),
}
"""How the part numbers begin of chips that measure only one quantity."""
GENERIC_LABELS = _set("imu sensor sensors field data motion msg message fields")
NOT_A_READING = re.compile(
    r"roll|pitch|yaw|ypr|rpy|euler|orient|quat|heading|angle|temp|tmp|press|humid|alt|batt|volt|time|linear",
    re.IGNORECASE,
)
"""In the label of a number that may be as long as gravity or the field, and is neither."""

ANCHORS = frozenset(KINDS) | _set(
    "time timestamp stamp axis counter packet sample sensor device angular rotation imu node unit"
)
"""A word is taken apart only if one of these is in it."""

ALL = (
    ANCHORS
    | QUALIFIERS
    | SENSOR
    | SENSOR_EXTRAS
    | (TIME | COUNTER | NANOSECONDS) - _set("t n ts times timestamps")
    | _set("x y z velocity vel rate fine chip low noise wide range")
)
