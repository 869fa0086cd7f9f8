"""A sensor's states and flags, with their meaning in plain words."""

from functools import cache

STILL, MOVING, DISTURBED, OFFLINE = range(4)
STATE_NAMES = ("still", "moving", "disturbed", "offline")

ADVICE = {
    "no_data": "No valid sample has arrived from this unit. Check its power, its link and its id.",
    "no_accelerometer": "No usable acceleration arrives. Check that the unit is set to send it.",
    "no_magnetometer": "No usable magnetic field arrives, so heading is unknown. Enable it or add a link.",
    "field_parallel_to_gravity": "The field is vertical here and gives no heading. Move the unit from iron.",
    "bad_samples": "Samples that were NaN, zero or clipped were left out. Check the unit's range.",
    "gravity_not_1g": "At rest it reads over 5% from 1 g. Check its scale, or calibrate its accelerometer.",
    "field_changed": "The field differs from this unit's own past. Remove the magnet or iron near it.",
    "field_differs": "The field differs from the other units' or the site's. Remove iron, or calibrate.",
    "field_ruined": "The units' dips span over 30°, so no heading is trusted. Calibrate, or add links.",
    "heading_held": "The heading is the last good one, from before the field changed.",
    "tracked": "The attitude follows the gyroscope, in motion or in a field that gives no good heading.",
    "gyro_too_slow": "The gyroscope sends under 20 samples a second, and is not used. Raise its rate.",
    "shaken": "The unit vibrates without turning. Its attitude is that of the mean acceleration.",
    "frozen": "A reading that was noisy repeats exactly, and is not used. Restart the unit.",
    "heading_unverified": "Its magnetometer is not yet confirmed. Tip it onto other sides, or calibrate it.",
    "self_calibrated": "An offset or axes that were learned from motion correct its field. See the log.",
    "axes_disagree": "Its field does not turn with it, so its heading is unknown. The log names the cure.",
    "gyro_disagrees": "Its gyroscope contradicts gravity, and is not used. The log names the likely cure.",
    "needs_calibration": "The field changes with each pose. Run starwatch calibrate, and check the axes.",
    "no_reference": "No reference has been at rest yet. Keep one still, or check its id.",
    "heading_from_links": "The heading comes from links to other units, not from this unit's field.",
    "link_contradicted": "Gravity contradicts one of this unit's links, which is set aside. Survey it again.",
    "link_outlier": "One of this unit's links disagrees with the others and is set aside. Survey it again.",
    "links_disagree": "A loop of this unit's links does not close, so all of them count less. Survey them.",
    "rigid_needs_poses": "Its rigid links are not known yet. Tip the body and rest it on other sides.",
    "rigid_remounted": "The unit has shifted on its body, so its links are being learned again.",
    "zeroed": "The attitude is relative to the pose in which the unit was zeroed.",
    "reference_held": "No reference is at rest, so the last alignment to the references is kept.",
    "reference_disturbed": "The reference's field is disturbed, which widens every heading bound.",
    "references_disagree": "The references are not in their stated attitudes to each other. Check them.",
    "too_many_sensors": "Sensors beyond the limit of 4,096 are ignored. Split them among daemons.",
}
"""Every flag of a sensor or of a snapshot."""

ANGLE_ADVICE = {
    "unit_unknown": "One of its units has not been heard from. Check the ids under [[angles]].",
    "unit_offline": "One of its units is offline.",
    "unit_has_no_attitude": "One of its units has no attitude. That unit's flags say why.",
}
"""Every flag of an angle."""

FLAG = {name: 1 << bit for bit, name in enumerate(ADVICE)}
"""Each flag's bit. Bits never leave the process; names do."""


@cache
def flag_names(bits: int) -> tuple[str, ...]:
    return tuple(name for name, bit in FLAG.items() if bits & bit)
