"""Messages for the views to show, with no daemon behind them."""

import numpy as np

from starwatch.estimation.states import FLAG, STATE_NAMES
from starwatch.estimation.turns.watch import Turn
from starwatch.pipeline.angles import Angle
from starwatch.pipeline.snapshot import Snapshot

RUN = "9f2c41d7"
LEVEL = (1.0, 0.0, 0.0, 0.0)
NOWHERE = (np.nan,) * 4
MARKUP_IDS = ("<img src=x onerror=alert(1)>", "[bold]a/b#", 'q"uo\\te', "__proto__")


def snapshot(poses, **details):
    return solved(poses, **details).to_message()


def solved(poses, *, states=None, flags=None, seq=0, frame="enu", t=1766090067.4, **more):
    """``poses`` maps ids to w, x, y, z. ``states`` and ``flags`` name the units that are not plain still."""
    ones = np.ones(len(poses))
    return Snapshot(
        run=RUN,
        seq=seq,
        t=t,
        frame=frame,
        flags=(),
        ids=tuple(poses),
        state=np.array([STATE_NAMES.index((states or {}).get(name, "still")) for name in poses], np.intp),
        q=np.array(list(poses.values()), float).reshape(-1, 4),
        age_s=0 * ones,
        window_s=5 * ones,
        noise_deg=0.015 * ones,
        tilt_deg=0.4 * ones,
        heading_deg=2.1 * ones,
        field_strength=47.5 * ones,
        dip_deg=61 * ones,
        sensor_flags=np.array([FLAG.get((flags or {}).get(name), 0) for name in poses], np.int64),
        solver={"iterations": 2, "warm": True, "converged": True, "eigenvalue": 9.0, "criterion": 1e-12},
        **more,
    )


def with_angles_and_turns():
    """Of the units with markup in their ids. One angle has a value, and the other a flag."""
    a, b = MARKUP_IDS[:2]
    angles = {
        a: Angle(a, b, (0.9763, 0.2164, 0, 0), 25.0, 1.9),
        "__proto__": Angle(a, "x", flags=("unit_unknown",)),
    }
    events = (Turn(a, 25.0, 24.0, 7.0), Turn(b, 3.0, 3.0, None))
    return snapshot(dict.fromkeys(MARKUP_IDS, LEVEL), angles=angles, events=events)


def health(ids, *, fault=None, connected=True):
    """One serial source that carries ``ids``."""
    link = {"rate_hz": 199.9, "samples": 12000, "lost": 3, "duplicates": 0, "bad_samples": 0}
    link["battery_percent"] = 87
    source = {
        "driver": "serial",
        "state": "connecting" if fault else "streaming",
        "fault": fault,
        "bad_frames": 2,
        "reconnects": 1,
        "dropped": 0,
        "details": {},
        "sensors": dict.fromkeys(ids, link),
    }
    return {
        "schema": 1,
        "run": RUN,
        "t": 1766090067.4,
        "uptime_s": 60.0,
        "sources": {"receiver": source},
        "mqtt": {
            "connected": connected,
            "fault": None,
            "reconnects": 0,
            "queued": 0,
            "dropped": 0,
            "refused": 0,
        },
        "solver": {
            "rate_hz": 10.0,
            "ticks": 600,
            "skipped": 0,
            "tick_ms": 0.6,
            "max_tick_ms": 1,
            "fault": None,
        },
        "outbox": {"waiting": 0, "dropped": 0, "fault": None},
        "recorder": None,
        "commands": None,
        "state": {"fault": None},
        "config": {"reloads": 0, "fault": None},
    }
