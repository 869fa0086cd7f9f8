"""Every number that decides whether a field is trusted. A change is a share of the field's strength."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class FieldTuning:
    # Beside the unit's own past.
    change_within_rest: float = 0.015
    """Heat and traffic move the field at a resting unit by under 1% in minutes."""
    noise_sigmas: float = 5.0
    """Noise alone gets this far less than once a year."""
    change_per_turn: float = 0.15
    """Hard iron changes the strength and dip as a unit turns. This share of the turn's own change allows
    for about 3 µT of it, and only one magnet in a hundred pulls so nearly sideways."""
    strength_across_poses: float = 0.10
    dip_across_poses_rad: float = math.radians(10)
    """At least twice what calibrated units show from pose to pose, which is up to 5% and 2.5°."""
    clearing_share: float = 0.7
    """Of the limit. A change must fall below it to have ended, so that the state does not flicker."""
    quiet_share: float = 0.3
    """Of the limit. A reading within it shows no sign of a magnet that creeps nearer."""
    saving_interval_s: float = 0.5
    """A reading is saved this often, and waits this long, so that it is free of whatever came next."""
    new_heading_rad: float = math.radians(5)
    """A clean unit that has crept round so far is in a new pose, with a field of its own."""
    better_noise_share: float = 0.25
    """A reading with this share of the last clean one's variance replaces it outright."""
    pose_memory_s: float = 120.0
    baseline_memory_s: float = 600.0
    """How slowly the clean field follows the readings: fast enough for heat, too slowly for a magnet."""
    single_hop_s: float = 0.15
    """A field that has been still for longer has two hops that agree, and is not just passing by."""

    # Whether a unit has left its pose.
    same_tilt_rad: float = math.radians(3)
    """Twice the sway of a person who keeps still."""
    longest_bump_s: float = 1.5
    """A knock rings out in less. Anything longer may have been a hand."""
    smallest_slide_rad: float = math.radians(3)
    """How far any bump may slide a unit round."""
    hand_turn_rad_s2: float = 2.5
    """A hand turns a unit by this much times the square of the time: 36° in half a second."""
    largest_held_yaw_rad: float = math.radians(20)
    """A magnet on a straight path swings the field less far like a turn."""
    yaw_pause_s: float = 0.45
    """A turn goes on until the field has not swung for this long, which spans a slow sensor's readings."""
    wide_swing_rad: float = math.radians(45)
    wide_swing_share: float = 0.3
    """One strong magnet in 25 swings the field so far with under this share of change in its signature."""
    same_heading_rad: float = math.radians(2)
    gyro_drift_rad_s: float = math.radians(0.1)
    """A gyroscope shows a turn once it has counted more than sway and its own drift explain."""
    gyro_share: float = 0.3
    """A gyroscope that saw less than this share of the field's turn saw none."""
    hidden_turn_rad_s: float = math.radians(1.5)
    """A slower turn may pass for rest, and be learned as the gyroscope's bias."""

    # Beside the other units.
    peer_log_strength: float = math.log(1.2)
    peer_dip_rad: float = math.radians(10)
    """From the median. Units in one room span up to 13° of dip, and their gains differ by up to 10%."""
    peer_clearing_share: float = 0.9
    """Of those limits, so that a unit near them does not flicker."""
    fewest_for_strength: int = 3
    same_scale_log: float = math.log(1.1)
    """Strengths are compared only among so many units, most of which agree so well."""
    other_scale_log: float = math.log(1.8)
    """A strength that is further than this from the others' is taken to be in another unit."""
    other_scale_than_site_log: float = math.log(8)
    """A strength that the config states is trusted further: µT, mG, nT and gauss are ten times apart."""
    ruined_span_rad: float = math.radians(30)
    """Where the dips span this much, a majority proves nothing."""
    proven_beside_peer_s: float = 2.0
    """Of clean time, after which a unit speaks for the site. Units that start together settle sooner."""
    proven_alone_s: float = 30.0
    """A lone unit has no clean peer to bear it out, and waits longer."""

    # When a lasting change becomes the new normal.
    shared_change_s: float = 60.0
    """Longer than a person or a trolley stays by chance."""
    lone_change_s: float = 300.0
    shared_change_spread: float = 0.25
    """Units share a change if theirs differ by less than this share of it."""

    # Advice to calibrate.
    calibrated_pose_change: float = 0.07
    """From pose to pose, calibrated units change by up to 5% and 2.5°."""
    poses_for_advice: int = 2
    """One such pose may be a magnet."""
    poses_to_clear: int = 4
    pose_spread_kept: float = 0.7
    """From pose to pose, so that the bound recovers in about as many poses as the advice does."""

    # The error that does not show.
    unseen_share: float = 0.6
    """A signature shows two of the three parts of a field's error. The third, which turns the heading, is
    taken to be half of their sum, with a margin for judging by a single sample."""


FIELD = FieldTuning()
