"""``starwatch simulate``"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from starwatch_drivers.common.wording import counted
from starwatch_drivers.errors import InputError
from starwatch_drivers.limits import MAX_SENSORS

DURATION_S = 20.0


class Story(StrEnum):
    STILL = "still"
    MOVE = "move"
    MAGNET = "magnet"
    DROPOUT = "dropout"
    ALL = "all"
    TUMBLE = "tumble"
    WAVE = "wave"
    KNEE = "knee"


class Grade(StrEnum):
    IDEAL = "ideal"
    GOOD = "good"
    CHEAP = "cheap"


def simulate(
    file: Annotated[
        Path | None, Argument(help="The recording to write: .sw12 or .csv. Its truth goes beside it.")
    ] = None,
    scenario: Annotated[
        Story,
        Option(
            help="A unit is moved, meets a magnet or drops out; all tumble as one body, or meet a wave; "
            "or the first two are on a knee that bends."
        ),
    ] = Story.STILL,
    units: Annotated[
        int | None,
        Option(
            min=1, max=MAX_SENSORS, help="So many units in random attitudes, instead of the paper's nine."
        ),
    ] = None,
    duration: Annotated[
        float | None, Option(min=0.01, max=1e7, help="Seconds.  [default: 20; when played, until Ctrl-C]")
    ] = None,
    noise: Annotated[float, Option(min=0, max=500, help="Noise per axis, in counts.")] = 2.0,
    rate: Annotated[float, Option(min=1, max=10_000, help="Samples a second.")] = 200.0,
    gyro: Annotated[bool, Option("--gyro", help="Add gyroscopes, where the format has them.")] = False,
    gyro_grade: Annotated[
        Grade | None,
        Option(help="Add gyroscopes with bias, scale error, skew, clipping and a lagging magnetometer."),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same bytes.")] = 0,
    serial: Annotated[bool, Option("--serial", help="Serve the units on pseudo-terminals.")] = False,
    send: Annotated[
        str | None, Option(metavar="URL", help="Send the units to http://host:port/token or udp://host:port.")
    ] = None,
    protocol: Annotated[str, Option(help="With --serial or --send: the wire protocol.")] = "sw12",
    iphone: Annotated[
        bool, Option("--iphone", help="With --send: be iPhones, and not Android phones.")
    ] = False,
    ports: Annotated[int | None, Option(min=1, help="With --serial: the number of ports.")] = None,
    folder: Annotated[Path | None, Option(help="With --serial: where the ports' stable names go.")] = None,
    loss: Annotated[float, Option(min=0, max=1, help="With --serial: the share of frames lost.")] = 0.0,
    corruption: Annotated[float, Option(min=0, max=1, help="With --serial: the share damaged.")] = 0.0,
    unplug_every: Annotated[
        float | None, Option(min=0.1, help="With --serial: seconds between unplugs.")
    ] = None,
) -> None:
    """Write a recording with its truth, or play virtual units on serial ports or the network."""
    from starwatch.simulation import Scenario, paper_rig, random_units, write_recording
    from starwatch.simulation.gyroscopes import GRADES
    from starwatch.simulation.stories import events_of

    if serial + (file is not None) + (send is not None) != 1:
        raise InputError(
            "simulate needs either a file to write, as in: starwatch simulate rig.sw12, or --serial, "
            "or --send."
        )
    if any(value != value for value in (duration, noise, rate, loss, corruption, unplug_every)):
        raise InputError("an option is not a number. Give it one.")
    if send is not None and (ports or folder or loss or corruption or unplug_every):
        raise InputError("--ports, --folder, --loss, --corruption and --unplug-every are only for --serial.")
    if iphone and send is None:
        raise InputError("--iphone is only for --send.")
    if file is not None and (protocol != "sw12" or ports or folder or loss or corruption or unplug_every):
        raise InputError(
            "--protocol, --ports, --folder, --loss, --corruption and --unplug-every do nothing to a file. "
            "Leave them out, or give --serial instead of the file."
        )
    rig = paper_rig() if units is None else random_units(units, seed)
    length_s = duration or DURATION_S
    events = events_of(scenario, rig, length_s, seed)
    played = Scenario(
        rig, length_s, rate, noise, seed, events, gyro=GRADES[gyro_grade] if gyro_grade else gyro
    )
    if file is not None:
        truth = write_recording(played, file)
        print(f"{file}: {counted(len(rig), 'unit')}, {length_s:g} s at {rate:g} Hz. The truth is in {truth}.")
        return
    from starwatch.simulation.devices import send_scenario, serve_serial

    if send is not None:
        send_scenario(played, send, protocol=protocol, iphone=iphone, duration_s=duration)
        return
    serve_serial(
        played,
        protocol=protocol,
        ports=ports,
        loss=loss,
        corruption=corruption,
        unplug_every_s=unplug_every,
        folder=folder,
        duration_s=duration,
    )
