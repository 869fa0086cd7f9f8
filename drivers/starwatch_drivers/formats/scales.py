"""What a file's vectors are measured in, from their stated units and from the values themselves."""

from dataclasses import dataclass

import numpy as np

from starwatch_drivers.formats.read_settings import ReadOptions
from starwatch_drivers.formats.refusals import UntoldError
from starwatch_drivers.quantities import at_rest, physics, unit_names
from starwatch_drivers.quantities.plausible import ABSURD, GRAVITY, RAW_COUNTS
from starwatch_drivers.quantities.unit_names import G
from starwatch_drivers.samples import Floats


class WeightlessError(UntoldError):
    """The acceleration has no gravity in it."""

    def __init__(self, found: str, option: str) -> None:
        super().__init__(f"{found}.{option}")
        self.found, self.option = found, option


UNSTATED, UNUSED = "as in the file", "unknown, so it is not used"


@dataclass(frozen=True, slots=True)
class Scale:
    """``batch value = (file value − zero) · size``. A size of NaN leaves the vector out."""

    size: float
    unit: str
    zero: float = 0.0
    doubt: str | None = None
    """What was assumed, where the user should know."""


def _usable(values: Floats, zero: float) -> Floats:
    sound = (np.abs(values) < ABSURD).all(axis=1) & (values != zero).any(axis=1) & values.any(axis=1)
    return np.compress(sound, values, axis=0)


def _mid_scale(values: Floats) -> int:
    middle = float(np.median(values))
    return min(RAW_COUNTS.mid_scales, key=lambda mid: abs(np.log(max(middle, 1) / mid)))


def _are_unsigned_counts(values: Floats, length: float) -> bool:
    lowest = float(np.quantile(values, RAW_COUNTS.outlier_share))
    return length > RAW_COUNTS.least_length and lowest > RAW_COUNTS.least_axis_share * length


def _advice_on_counts(values: Floats, length: float) -> str:
    """For (n, 3) accelerations that are never negative. Each option that it gives makes them 1 g long."""
    mid = _mid_scale(values)
    about_mid = float(np.median(np.linalg.norm(values - mid, axis=1)))
    signed = f"--zero 0 --accel-unit {at_rest.counts_per_g(length) or round(length):g}"
    if not 0 < about_mid < RAW_COUNTS.near_mid_scale * length:
        return (
            f"holds raw counts, which are never negative. If they are signed, give {signed}. If not, give "
            "the data sheet's zero and counts per g with those options."
        )
    return (
        f"holds raw counts around {mid}, not physical values. Give the count that means zero and the counts "
        f"per g, such as --zero {mid} --accel-unit {at_rest.counts_per_g(about_mid) or round(about_mid):g} "
        f"({signed} if they are signed)."
    )


def accel_scale(values: Floats, spelling: str, options: ReadOptions, *, raw_counts: bool) -> Scale:
    """``values`` is an (n, 3) sample. With ``raw_counts``, values of no known unit pass as they are."""
    zero = options.zero or 0.0
    values = _usable(values, zero)
    stated = unit_names.lookup("accel", spelling)
    if options.accel_unit is not None:
        stated = unit_names.stated("accel", options.accel_unit)
    if not len(values):
        return Scale(stated[1], stated[0], zero) if stated else Scale(1.0, "m/s²", zero)
    length = float(np.median(np.linalg.norm(values - zero, axis=1)))
    unsigned = options.zero is None and _are_unsigned_counts(values, length)
    believed_g = GRAVITY.in_unsigned_values_g if unsigned else GRAVITY.in_stated_unit_g
    if stated and length * stated[1] / G in believed_g:
        return Scale(stated[1], stated[0], zero)
    if unsigned and not raw_counts:
        raise UntoldError(_advice_on_counts(values, length))
    if stated and options.accel_unit is not None:
        found = f"is typically {length * stated[1] / G:.2g} g in the unit given, so it may not be gravity"
        return Scale(stated[1], stated[0], zero, None if raw_counts else found)
    if shown := physics.gravity_unit(values - zero):
        doubt = stated and f"is marked {stated[0]}, but its values are in {shown[0]}, and are read so"
        return Scale(shown[1], shown[0], zero, doubt)
    if raw_counts:
        return Scale(1.0, UNSTATED, zero)
    if per_g := at_rest.counts_per_g(length):
        doubt = (
            f"states no unit, and is taken for {per_g:g} counts per g. If that is wrong, give --accel-unit"
        )
        return Scale(G / per_g, f"1/{per_g:g} g", zero, doubt)
    cure = f"If it includes gravity, give its counts per g, such as --accel-unit {length:.4g}"
    if length * (stated[1] if stated else 1) < GRAVITY.in_m_s2_g.low * G:
        # No unit would put gravity into what has none, so the option is named only where it may work.
        is_steady = length > GRAVITY.least_length and physics.is_steady(np.linalg.norm(values - zero, axis=1))
        found = f"is typically {length:.3g} long, so it has no gravity in it"
        raise WeightlessError(found, f" {cure}." if is_steady and not stated else "")
    raise UntoldError(
        f"is typically {length:.4g} long, which is 1 g in no known unit. {cure}, and --zero for an offset."
    )


def mag_scale(values: Floats, spelling: str, options: ReadOptions, *, raw_counts: bool) -> Scale:
    """Any scale serves, since only directions matter. An offset does not."""
    zero = options.zero if options.mag_zero is None else options.mag_zero
    values = _usable(values, zero or 0.0)
    stated = unit_names.lookup("mag", spelling)
    if options.mag_unit is not None:
        stated = unit_names.stated("mag", options.mag_unit)
    unit, size = stated or (UNSTATED, 1.0)
    if raw_counts or not len(values):
        return Scale(size, unit, zero or 0.0)
    if zero is not None:
        # Signed values have no offset, whatever the accelerometer's is.
        signed = options.mag_zero is None and np.quantile(values, RAW_COUNTS.outlier_share) < 0
        return Scale(size, unit, 0.0 if signed else zero)
    physical = stated is not None and not isinstance(options.mag_unit, float)
    return Scale(size, unit, doubt=_doubt_of_offset(values, physical=physical))


def _doubt_of_offset(values: Floats, *, physical: bool) -> str | None:
    """Raises UntoldError if the (n, 3) fields are counts around mid-scale, and warns if they may be."""
    mid, (low, high) = (
        _mid_scale(values),
        np.quantile(values, [RAW_COUNTS.outlier_share, 1 - RAW_COUNTS.outlier_share]),
    )
    if low < 0 or not mid / 2 < high < 2 * mid:
        return None
    about_zero, about_mid = (np.linalg.norm(values - centre, axis=1) for centre in (0, mid))
    nearness = about_mid.mean() / about_zero.mean()
    # As a unit turns, the field keeps its length about the true zero. One pose cannot tell.
    spread_zero, spread_mid = (np.ptp(np.quantile(each, [0.05, 0.95])) for each in (about_zero, about_mid))
    noise = RAW_COUNTS.noise_share * mid
    proven = spread_zero > RAW_COUNTS.steadier_by * spread_mid + noise
    disproven = spread_mid > RAW_COUNTS.steadier_by * spread_zero + noise
    if not proven and (nearness > RAW_COUNTS.near_mid_scale or disproven):
        return None
    cure = f"Give the count that means zero with --mag-zero {mid}, or --mag-zero 0 if they are signed"
    if mid == RAW_COUNTS.usual_mid_scale and (proven or (not physical and (values == values.round()).all())):
        raise UntoldError(f"holds raw counts around {mid}, not physical values. {cure}.")
    if proven or mid == RAW_COUNTS.usual_mid_scale or not physical:
        return f"lies around {mid} on every axis, as raw counts do, but is read as it is. {cure}"
    return None


def gyro_scale(values: Floats, spelling: str, options: ReadOptions) -> Scale:
    """Values of no stated unit are left as they are, for the recording to compare with the other vectors."""
    zero = options.zero if options.zero and len(values) and not (values < 0).any() else 0.0
    stated = unit_names.lookup("gyro", spelling)
    if options.gyro_unit is not None:
        stated = unit_names.stated("gyro", options.gyro_unit)
    if stated:
        return Scale(stated[1], stated[0], zero)
    if zero:
        doubt = "holds raw counts, and is not used. Give the counts per deg/s with --gyro-unit"
        return Scale(np.nan, UNUSED, doubt=doubt)
    return Scale(1.0, UNSTATED)


def scaled(raw: Floats, size: Floats, zero: Floats) -> Floats:
    """(n, 3) vectors in a batch's units. One that is partly missing, absurd or clipped is made infinite."""
    raw = np.ascontiguousarray(raw)
    sound = np.abs(raw) < ABSURD
    if zero.any():
        # A converter whose zero is mid-scale clips at both ends of its range.
        top = np.where(np.log2(np.maximum(zero, 3)) % 1 == 0, 2 * zero - 1, np.nan)[:, None]
        sound &= (raw != top) & ((raw != 0) | np.isnan(top))
    with np.errstate(over="ignore"):
        vectors: Floats = (raw - zero[:, None]) * size[:, None]
    if not sound.all():
        vectors[~sound.all(axis=1) & ~np.isnan(vectors).all(axis=1)] = np.inf
    return vectors
