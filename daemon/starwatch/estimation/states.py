"""The one registry of a unit's states, of its flags, and of the rules that lead to them, with their words.

The manual's tables, the page, the report and the terminal all come from here.
"""

from dataclasses import dataclass
from functools import cache

STILL, MOVING, DISTURBED, OFFLINE = range(4)
STATE_NAMES = ("still", "moving", "disturbed", "offline")

ADVICE = {
    "no_data": "No valid sample has arrived from this unit. Check its power, its link and its id.",
    "no_accelerometer": "No usable acceleration arrives. Check that the unit is set to send it.",
    "no_magnetometer": "No usable magnetic field arrives, so heading is unknown. Enable it or add a link.",
    "field_parallel_to_gravity": "The field is vertical here and gives no heading. Move it away from iron.",
    "bad_samples": "Samples that were NaN, zero or clipped were left out. Check the unit's range.",
    "gravity_not_1g": "At rest it reads over 5% from 1 g. Check its scale, or calibrate its accelerometer.",
    "field_changed": "The field differs from this unit's own past. Remove the magnet or iron near it.",
    "field_differs": "The field differs from the other units' or the site's. Remove iron, or calibrate.",
    "field_ruined": "The units' dips span over 30°, so no heading is trusted. Calibrate, or add links.",
    "heading_held": "The heading is the last good one. Remove the magnet or iron to renew it.",
    "tracked": "The attitude follows the gyroscope, in motion or in a field that gives no good heading.",
    "travelling": "It seems to be carried by a walker or a vehicle, so its bounds are wider.",
    "field_uneven": "In an uneven field, its heading may be outside its bound. Keep it away from iron.",
    "gyro_too_slow": "The gyroscope sends under 20 samples a second, and is not used. Raise its rate.",
    "shaken": "The unit vibrates without turning. Its attitude is that of the mean acceleration.",
    "frozen": "A reading that was noisy repeats exactly, and is not used. Restart the unit.",
    "heading_unverified": "Its magnetometer is not yet confirmed. Tip it onto other sides, or calibrate it.",
    "sign_unverified": "It may be shown upside down. Set field.dip_deg, or follow the log's advice.",
    "self_calibrated": "An offset or axes that were learned from motion correct its field. See the log.",
    "axes_disagree": "Its field does not turn with it, so its heading is unknown. The log names the cure.",
    "gyro_disagrees": "Its gyroscope contradicts its other vectors, and is not used. The log names a cure.",
    "needs_calibration": "The field changes with each pose. Run starwatch calibrate, and check the axes.",
    "no_reference": "No reference has been at rest yet. Keep one still, or check its id.",
    "heading_from_links": "The heading comes from links to other units, not from this unit's field.",
    "link_contradicted": "Gravity contradicts one of this unit's links, which is set aside. Survey it again.",
    "link_outlier": "One of this unit's links disagrees with the others and is set aside. Survey it again.",
    "links_disagree": "A loop of this unit's links does not close, so all of them count less. Survey them.",
    "rigid_needs_poses": "Its rigid links are not known yet. Tip the body and rest it on other sides.",
    "rigid_remounted": "It has shifted on its body, so its links are learned again. Check its mount.",
    "zeroed": "The attitude is relative to the pose in which the unit was zeroed.",
    "reference_held": "No reference is at rest, so the last alignment to the references is kept.",
    "reference_disturbed": "The reference's field is disturbed, which widens every heading bound.",
    "references_disagree": "The references are not in their stated attitudes to each other. Check them.",
    "too_many_sensors": "Sensors beyond the limit of 4,096 are ignored. Split them among daemons.",
}
"""Every flag of a sensor or of a snapshot. The first sentence is its meaning, and the rest is its cure."""

HARMLESS = frozenset({"tracked", "travelling", "shaken", "self_calibrated", "heading_from_links", "zeroed"})
"""The flags that only say how an attitude was made. All others are warnings."""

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


@dataclass(frozen=True, slots=True)
class Rule:
    """A test of a measured value against a limit. One that holds is a reason for a state or a flag."""

    words: str
    """What was found. ``{value}`` stands for the value with its unit, and ``{value:more/less}`` adds a word
    for its sign. The limit follows, unless ``{limit}`` gives it a place."""
    unit: str = ""
    """Of the value and the limit: ``s``, ``°``, ``°/s``, ``g``, ``µT``, or ``share`` for a part of one."""
    flag: str | None = None
    """The flag that it raises."""
    cure: str = ""
    """What to do. By default it is its flag's cure."""

    def __post_init__(self) -> None:
        if self.flag and not self.cure:
            object.__setattr__(self, "cure", ADVICE[self.flag].partition(". ")[2])

    @property
    def restates_flag(self) -> bool:
        """Whether it says no more than its flag does."""
        return self.flag is not None and not self.unit


_KEEP_STILL = "None is needed. If it should be at rest, steady its mount."
_STEADY_FIELD = "None is needed. If it is at rest, move it away from motors and cables."
_RELEARN = "Remove the magnet or iron. If it is in a new place, send relearn."
OFFLINE_RULES = {
    "silent": Rule("no valid sample has come for {value}", "s", None, "Check its power and its link."),
    "no_reading": Rule(
        "it has sent nothing since its settings changed", "", None, "Wait for its next report."
    ),
}
_MEASURED = {
    # Why it is moving.
    "turning": Rule("its gyroscope reads {value}", "°/s", None, _KEEP_STILL),
    "travelling": Rule(
        "it is {value} likely that a walker or a vehicle carries it", "share", "travelling", "None is needed."
    ),
    "accelerating": Rule("it accelerates by {value} sideways", "g", None, _KEEP_STILL),
    "acceleration_changed": Rule("its acceleration has changed by {value}", "share", None, _KEEP_STILL),
    "field_moved": Rule("its field has moved by {value} of its strength", "share", None, _STEADY_FIELD),
    "turning_about_vertical": Rule("it has turned by {value} about the vertical", "°", None, _STEADY_FIELD),
    "rest_too_short": Rule(
        "it has rested for {value} of the {limit} that it needs", "s", None, "Wait, or lower window.min_s."
    ),
    # Why it is disturbed.
    "field_strength_changed": Rule(
        "its field is {value:stronger/weaker} than earlier in this rest", "share", "field_changed"
    ),
    "field_dip_changed": Rule(
        "its field is {value:steeper/flatter} than earlier in this rest", "°", "field_changed"
    ),
    "field_swung": Rule(
        "its field swung by {value}, and the gyroscope saw no such turn", "°", "field_changed"
    ),
    "field_strength_left_baseline": Rule(
        "its field is {value:stronger/weaker} than in its earlier poses", "share", "field_changed", _RELEARN
    ),
    "field_dip_left_baseline": Rule(
        "its field is {value:steeper/flatter} than in its earlier poses", "°", "field_changed", _RELEARN
    ),
    "field_rejected": Rule(
        "its field differs by {value} from the one that it moved in", "share", "field_changed", _RELEARN
    ),
    "field_unsettled": Rule(
        "its field has been steady for {value} of the {limit} that it needs", "s", "field_changed", "Wait."
    ),
    "field_strength_differs": Rule(
        "its field is {value:stronger/weaker} than the other units' or the site's", "share", "field_differs"
    ),
    "field_dip_differs": Rule(
        "its field is {value:steeper/flatter} than the other units' or the site's", "°", "field_differs"
    ),
    "field_ruined": Rule("the units' dips span {value}", "°", "field_ruined"),
    # Warnings.
    "field_uneven": Rule("its field's strength and dip vary by {value} as it moves", "share", "field_uneven"),
    "frozen": Rule("a reading has repeated exactly for {value}", "s", "frozen"),
    "gyro_stuck": Rule("it turned by {value} while its gyroscope's reading stayed the same", "°", "frozen"),
    "gyro_too_slow": Rule("its gyroscope's samples are {value} apart", "s", "gyro_too_slow"),
    "gyro_disagrees": Rule(
        "its gyroscope leaves {value} of a vector's turn unexplained", "share", "gyro_disagrees"
    ),
    "axes_disagree": Rule(
        "its turns leave {value} of its field's movement unexplained", "share", "axes_disagree"
    ),
    "needs_calibration": Rule("its field changed by {value} from pose to pose", "share", "needs_calibration"),
    "implausible_strength": Rule(
        "its field is {value}, and the earth's range ends at {limit}",
        "µT",
        "heading_unverified",
        "Remove iron, or calibrate it. Check the unit of its field.",
    ),
    "gravity_not_1g": Rule("at rest it reads {value:more/less} than 1 g", "share", "gravity_not_1g"),
    "bad_samples": Rule(
        "a sample was left out {value} ago, which is flagged for {limit}", "s", "bad_samples"
    ),
}
_UNMEASURED = {
    "no_data": "no valid sample has ever come",
    "no_accelerometer": "no usable acceleration arrives",
    "no_magnetometer": "no usable magnetic field arrives",
    "field_parallel_to_gravity": "its field is vertical",
    "heading_held": "its heading is the last good one",
    "sign_unverified": "nothing settles the sign of its acceleration",
    "heading_unverified": "nothing has confirmed its magnetometer",
    "no_reference": "no reference has been at rest",
    "link_contradicted": "gravity contradicts one of its links",
    "link_outlier": "the other links outvote one of its own",
    "links_disagree": "a loop of its links does not close",
    "rigid_needs_poses": "its links on its body are not yet known",
    "rigid_remounted": "it has shifted on its body",
}
RULES = OFFLINE_RULES | _MEASURED | {name: Rule(words, flag=name) for name, words in _UNMEASURED.items()}
"""Every rule, in the order in which they are listed as reasons."""
