"""The published messages as typed models, for subscribers and for the JSON Schemas.

The daemon builds its messages without them, for speed, and tests hold the two together. Keys may be added
in any release, so the models keep those that they do not know.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

__all__ = [
    "TOPICS",
    "Event",
    "Health",
    "Info",
    "Means",
    "Request",
    "Response",
    "Sensor",
    "Snapshot",
    "Status",
]

Count = Annotated[int, Field(ge=0)]
Size = Annotated[float, Field(ge=0)]
Component = Annotated[float, Field(ge=-1, le=1)]
Vector = Annotated[list[float | None], Field(min_length=3, max_length=3)]
Pair = Annotated[list[Size | None], Field(min_length=2, max_length=2, description="Of accel, then of mag.")]
Frame = Literal["enu", "reference"]


class Part(BaseModel):
    model_config = ConfigDict(
        extra="allow", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class OfRun(Part):
    format: Literal[1] = Field(alias="schema")
    """It changes only if a key changes its meaning."""
    run: str
    """New each time the daemon starts."""


class Quaternion(Part):
    """A unit quaternion in Hamilton's convention."""

    w: Component
    x: Component
    y: Component
    z: Component


class Accuracy(Part):
    """Bounds in degrees that hold 95% of the time, with every source of error included."""

    tilt: Size
    heading: Size


class MagneticField(Part):
    strength: Size
    """In µT where the magnetometer's scale is known, else in its own unit."""
    dip_deg: float = Field(ge=-90, le=90)
    """Positive where the field points down."""


class Reason(Part):
    """A rule that holds for a unit. The manual lists the rules, with their units."""

    rule: str
    value: float | None
    """What was measured."""
    limit: float | None
    """What it was compared with."""


class Why(Reason):
    since: float
    """When the rule began to hold, on the clock of t."""


class Estimate(Part):
    """What is known of one sensor."""

    state: Literal["still", "moving", "disturbed", "offline"]
    q: Quaternion | None
    """Sensor to world. It is null while there is no estimate, and a flag says why."""
    age_s: Size | None
    window_s: Size
    """The span that was averaged."""
    noise_deg: Size | None
    """The RMS angle error expected from noise alone."""
    accuracy_deg: Accuracy | None
    field: MagneticField | None
    flags: list[str]
    why: list[Why] | None = None
    """Unless the unit is still and has no warning: the rules that hold, the decisive one first."""


class Euler(Part):
    """In degrees, with R = Rz(yaw) Ry(pitch) Rx(roll)."""

    roll: float = Field(ge=-180, le=180)
    pitch: float = Field(ge=-90, le=90)
    yaw: float = Field(ge=-180, le=180)
    """Anticlockwise from the world's x axis, so it is not a compass bearing."""


class Sensor(Estimate):
    """On sensors/<id>: one sensor's entry of a snapshot."""

    t: float
    euler_deg: Euler | None = None
    """The same attitude as q, for dashboards."""
    battery_percent: Size | None = None
    """As in health."""
    source: str | None = None
    """The source that last carried it, as named in health. It is left out for another gateway's unit."""


class Solver(Part):
    iterations: Count
    warm: bool
    """Whether the iteration began from the previous eigenvector."""
    converged: bool
    eigenvalue: float | None
    criterion: float | None
    """The paper's C1/N²."""


class Link(Part):
    """A known relative attitude."""

    a: str
    b: str
    kind: Literal["surveyed", "learned"]
    q: Quaternion
    """conj(q_a) q_b."""
    sigma_deg: Size
    """The RMS of its whole error angle."""
    status: Literal["used", "waiting", "contradicted", "outlier"]
    """It waits while an end is not at rest, and is set aside if gravity or other links speak against it."""
    residual_deg: Size | None
    """The angle between the link and the solved attitudes."""


class Angle(Part):
    """The rotation between two units. Its figures are null while a flag says why."""

    a: str
    b: str
    q: Quaternion | None
    """conj(q_a) q_b."""
    angle_deg: Size | None
    accuracy_deg: Size | None
    """The 95% bound on the angle of the error in q."""
    flags: list[str]


class AngleEntry(Angle):
    """On angles/<name>: one angle of a snapshot."""

    t: float


class Event(Part):
    """On events, and in a snapshot: a unit rests more than turn_deg from where it was last reported."""

    event: str
    """So far always turned."""
    sensor: str
    t: float
    """That of its snapshot."""
    angle_deg: Size
    tilt_deg: Size
    heading_deg: Size | None
    """The turn about the vertical. It is null if the field could not be trusted."""


class Snapshot(OfRun):
    """On attitudes and backlog, and from starwatch replay: every sensor at one time."""

    seq: Count
    """Counts from 0 in each run."""
    t: float
    """The end of the window: Unix time, or in starwatch replay the recording's own."""
    frame: Frame
    flags: list[str]
    sensors: dict[str, Estimate]
    solver: Solver
    links: list[Link] | None = None
    """Present where links or rigid bodies are configured."""
    angles: dict[str, Angle] | None = None
    """Present where any are configured."""
    events: list[Event] | None = None
    """Present if this snapshot has any."""


class Status(Part):
    """On status. Offline is also the last will."""

    state: Literal["online", "offline"]


class Window(Part):
    length_s: Size
    min_s: Size
    timeout_s: Size


class Info(OfRun):
    """On info: what is needed to read the attitudes."""

    version: str
    started: float
    """Unix time."""
    conventions: dict[str, str]
    frame: Frame
    references: dict[str, Quaternion]
    """Each reference's stated attitude."""
    declination_deg: float
    rate_hz: Size
    """Snapshots a second."""
    window: Window
    calibrated: list[str]
    """The sensors that have a calibration."""
    commands: list[str]
    """The requests that are obeyed."""
    means: bool
    """Whether means is published."""
    turn_deg: Size | None = None
    """From which a turn is an event. It is null while events are off."""


class Condition(Part):
    fault: str | None
    """What is wrong and what to do about it, in plain words."""


class SensorHealth(Part):
    rate_hz: Size | None
    samples: Count
    lost: Count
    """Samples that the unit sent and that never arrived."""
    duplicates: Count
    bad_samples: Count
    """Samples that were NaN, zero or clipped."""
    battery_percent: Size | None


class SourceHealth(Condition):
    driver: str
    state: Literal["connecting", "streaming", "failed", "finished"]
    bad_frames: Count
    reconnects: Count
    dropped: Count
    """Input that a full queue discarded."""
    details: dict[str, Any]
    """Whatever else this kind of source reports."""
    sensors: dict[str, SensorHealth]


class MqttHealth(Condition):
    connected: bool
    reconnects: Count
    queued: Count
    dropped: Count
    refused: Count
    """Incoming messages that were not accepted."""
    version: Literal["5", "3.1.1"] | None = None
    """Of MQTT, while connected."""
    weaker: list[str] = []
    """What this broker does not allow, and what follows from that."""


class SolverHealth(Condition):
    rate_hz: Size
    ticks: Count
    skipped: Count
    """Ticks left out because one overran."""
    tick_ms: Size | None
    max_tick_ms: Size | None


class OutboxHealth(Condition):
    waiting: Count
    """Snapshots that are still to go to backlog."""
    dropped: Count
    kept: Count = 0
    """All that were ever put in it."""
    set_aside: Count = 0
    """Those that it holds and that are too large for the broker. They are not among the waiting."""


class RecorderHealth(Condition):
    file: str | None
    """The name of the file that is being written."""
    bytes: Count
    dropped: Count
    deleted: Count
    """Old files that were removed to make room."""


class CommandHealth(Condition):
    obeyed: Count
    refused: Count


class ConfigHealth(Condition):
    reloads: Count


class Health(OfRun):
    """On health. Counts run from the start of the daemon, or of the source."""

    t: float
    uptime_s: Size
    sources: dict[str, SourceHealth]
    mqtt: MqttHealth
    solver: SolverHealth
    outbox: OutboxHealth
    recorder: RecorderHealth | None
    commands: CommandHealth | None
    state: Condition
    """The saved zero and learned links."""
    config: ConfigHealth
    http: Condition | None = None
    """Whether the page has its port."""
    embedded_broker: Condition | None = None


class Means(OfRun):
    """On means: a gateway's window statistics, for a hub or its peers. Each list has an entry for each id."""

    seq: Count
    t: float
    own: bool = False
    """Whether all these units are the gateway's own. Otherwise some may be echoes of other gateways'."""
    frame: str | None = None
    """From a gateway that also hears others: a digest that is equal on all that publish in one frame."""
    ids: list[str]
    accel: list[Vector]
    """The window's mean, corrected."""
    mag: list[Vector]
    noise: list[Pair]
    """Of each mean's direction, per axis, in rad²."""
    sway: list[Pair]
    """How far the newest readings lie from each mean, beyond noise, in rad²."""
    residual: list[Pair]
    """What each calibration leaves, in rad."""
    window_s: list[Size]
    rest_s: list[Size]
    """For how long both vectors have been steady."""
    calm_s: list[Size]
    """For how long the acceleration has been steady."""
    age_s: list[Size | None]
    """Since the last valid acceleration."""
    bad_age_s: list[Size | None]
    """Since the last unusable sample."""
    play: list[Size]
    """How far a unit that sways may stray and still be at rest, in rad²."""
    turned: list[float | None]
    """The gyroscope's sum of turns about the vertical, in rad."""
    swung: list[float]
    """The same sum, as far as the field shows it."""
    track_q: list[list[float | None]] | None = None
    """The attitude by the gyroscope: w, x, y, z. These keys are there only if a unit is tracked."""
    track_variance: list[list[Size | None]] | None = None
    """Of that attitude's tilt and heading, in rad²."""
    track_field: list[list[float | None]] | None = None
    """The logarithm of the strength, and the dip in rad, of the field that its heading comes from."""
    track_rate: list[Size | None] | None = None
    """How fast the unit turns, in rad/s."""
    track_late_s: list[Size | None] | None = None
    """How much older that attitude is than this message."""
    track_objects: list[Size | None] | None = None
    """Above 0 if the present field contradicts that heading."""
    track_surprise: list[Size | None] | None = None
    """How far the field of the present rest lay from that heading, in rad²."""
    gyro_too_slow: list[Size | None] | None = None
    """1 if the gyroscope sends too seldom to be tracked."""
    pace_s: list[Size | None] | None = None
    """How long each slow unit usually waits between its reports."""
    field_checked: list[Size | None] | None = None
    """1 if motion has confirmed the field, and 0 if it has refuted it."""
    heading_doubt: list[Size | None] | None = None
    """What the self-check adds to the heading's variance, in rad²."""
    field_mark: list[Size | None] | None = None
    """A number that changes when a correction that the unit has learned does."""
    track_reading: list[list[float | None]] | None = None
    """As track_field, of the newest field against the tracked vertical."""
    track_hidden_rate: list[Size | None] | None = None
    """A slower turn than this, in rad/s, may be missing from turned."""
    sign_settled: list[Size | None] | None = None
    """1 if its format or its gateway's config settles the acceleration's sign, and 0 if that was guessed."""
    flags: list[list[str]] | None = None
    """The flags that only a unit's own gateway can know, such as frozen."""
    why: list[list[Reason]] | None = None
    """The same for the rules that hold."""


class Request(Part):
    """On request/<name>."""

    id: str | float | None = None
    """Returned in the response."""
    sensors: Annotated[list[str | int], Field(min_length=1)] | None = None
    """Left out, it means all."""


class Response(Part):
    """On response/<name>."""

    id: str | float | None
    ok: bool
    sensors: list[str] | None = None
    """If ok: the sensors that were affected."""
    saved: bool | None = None
    """If ok: whether the change will outlive a restart."""
    error: str | None = None
    """If not ok: why."""


TOPICS: dict[str, type[Part]] = {
    "attitudes": Snapshot,
    "backlog": Snapshot,
    "sensors": Sensor,
    "events": Event,
    "angles": AngleEntry,
    "status": Status,
    "info": Info,
    "health": Health,
    "means": Means,
    "request": Request,
    "response": Response,
}
"""The model for each first level under the prefix."""
