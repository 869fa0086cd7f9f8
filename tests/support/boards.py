"""What stock sketches print, for any pose, and SciPy's attitude from what a codec makes of it."""

import json

import numpy as np
from scipy.spatial.transform import Rotation

G, FIELD_UT = 9.80665, (0, 20, -44)


def _mg(a):
    return a * 1000 / G


def _cells(form, *vectors, mark=","):
    return mark.join(format(value, form) for vector in vectors for value in vector)


def _xyz(form, vector):
    return [f"{axis}{form.format(value)}" for axis, value in zip("XYZ", vector, strict=True)]


def _tabs(name, unit, vector):
    return f"{name} " + "\t".join(_xyz(": {:.2f} " + unit, vector))


def _named(name, vector):
    return ",".join(name + cell for cell in _xyz(":{:.3f}", vector))


def _brackets(*vectors):
    return [f"[ {_cells(' 09.2f', vector, mark=', ')} ]" for vector in vectors]


CASES = {
    "flags_and_temperature": lambda k, a, m, g: "1\t1\t" + _cells(".2f", a, g, m, [28.1], mark="\t"),
    "labels_field_first": lambda k, a, m, g: f"{_named('Acc', a)},{_named('Mag', m)},{_named('Gyro', g)}",
    "six_axes": lambda k, a, m, g: _cells(".3f", a, g),
    "brackets_and_units": lambda k, a, m, g: (
        "Scaled. Acc (mg) {}, Gyr (DPS) {}, Mag (uT) {}, Tmp (C) {}".format(
            *_brackets(_mg(a), np.degrees(g), m, [28.37])
        )
    ),
    "date_and_time": lambda k, a, m, g: (
        f"01/01/2000,00:01:{k / 10:05.2f},{_cells('.2f', _mg(a), np.degrees(g), m)},28.30,9.99,"
    ),
    "a_line_each": lambda k, a, m, g: "\r\n".join(
        [_tabs("Accel", "m/s^2", a), _tabs("Mag", "uT", m), _tabs("Gyro", "rad/s", g), ""]
    ),
    "json": lambda k, a, m, g: json.dumps(
        dict(zip(("ax", "ay", "az", "mx", "my", "mz"), np.r_[a, m].round(2), strict=True))
    ),
}
OTHERS = {
    "six_axes_in_g": lambda k, a, m, g: _cells(".3f", a / G, np.degrees(g), mark="\t"),
    "time_and_gauss": lambda k, a, m, g: f"{k * 100},{_cells('.4f', a / G, m / 100, np.degrees(g))}",
    "temperature_between": lambda k, a, m, g: _cells(".2f", a, [25 + g[0]], np.degrees(g), m),
    "counts": lambda k, a, m, g: _cells(".0f", a * 16384 / G, np.degrees(g) * 131, m / 0.15, mark=" "),
    "toggling_flag": lambda k, a, m, g: f"1\t{k % 2}\t" + _cells(".6f", a, g, m, [28 + g[1]], mark="\t"),
    "letters": lambda k, a, m, g: (
        f"A: {_cells('.2f', a / G)}\nG: {_cells('.2f', np.degrees(g))}\nM: {_cells('.2f', m)}"
    ),
    "headings": lambda k, a, m, g: (
        f"Magnetometer:\n{_cells('.2f', m, mark=' ')}\nAccelerometer:\n{_cells('.2f', a, mark=' ')}"
    ),
    "unit_at_the_end": lambda k, a, m, g: (
        f"Acceleration {', '.join(_xyz(': {:.2f}', a))} m/s^2\n"
        f"Rotation {', '.join(_xyz(': {:.2f}', g))} rad/s\n"
        "Temperature: 24.53 degC\n"
    ),
    "angles_beside": lambda k, a, m, g: (
        f"Orientation: {_cells('.2f', m[::-1] + 9)} Accel: {_cells('.2f', a)}"
    ),
    "word_ids": lambda k, a, m, g: f"{('hip', 'knee')[k % 2]},{_cells('.2f', a, m)}",
    "digit_and_space": lambda k, a, m, g: "X1 {:.3f} Y1 {:.3f} Z1 {:.3f}".format(*a / G),
    "indices": lambda k, a, m, g: "acc[0] = {:.2f}, acc[1] = {:.2f}, acc[2] = {:.2f}".format(*a),
    "numbered_chip": lambda k, a, m, g: f"Accel 1: {_cells('.3f', a / G)}\nMag 1: {_cells('.1f', m)}",
    "number_apart": lambda k, a, m, g: f"Accel 1 {_cells('.3f', a / G, mark=' ')} Mag 1 {_cells('.1f', m)}",
    "axes_backwards": lambda k, a, m, g: " ".join(_xyz(": {:.2f}", a)[::-1] + _xyz(": {:.2f}", m)[::-1]),
    "summed_angles": lambda k, a, m, g: "\n".join(
        [_named("acc", a / G), _named("gyroAngle", m + k), _named("gyro", np.degrees(g)), _named("mag", m)]
    ),
    "zephyr": lambda k, a, m, g: (
        f"[00:00:{k // 10:02}.{k % 10}00,{k * 37 % 1000:03}] \x1b[0m<inf> main: {_cells('.3f', a, m)}\x1b[0m"
    ),
    "tag_names_it": lambda k, a, m, g: (
        f"[{k * 100:6}][I][accel:1]: {_cells('.3f', a / G)}\n[{k * 100:6}][I][mag:9]: {_cells('.1f', m)}"
    ),
    "monitor_times": lambda k, a, m, g: "\n".join(
        f"12:59:{k / 10:06.3f} -> {name}: {_cells('.2f', vector)}"
        for name, vector in zip("AGM", (a / G, np.degrees(g), m), strict=True)
    ),
    "unknown_vector_last": lambda k, a, m, g: (
        f"Accel {' '.join(_xyz(': {:.2f}', a))}\nMag {' '.join(_xyz(': {:.2f}', m))}\n"
        f"Other {' '.join(_xyz(': {:.2f}', m[::-1] + 9))}"
    ),
    "unknown_keys": lambda k, a, m, g: f'{{"v":[{_cells(".2f", a)}],"f":[{_cells(".2f", m)}]}}',
}
WITHOUT_A_FIELD = (
    "six_axes",
    "six_axes_in_g",
    "unit_at_the_end",
    "angles_beside",
    "digit_and_space",
    "indices",
)


def printed(layout, pose, rng, count):
    accel = pose.apply((0, 0, G), inverse=True) + rng.normal(0, 0.02, (count, 3))
    mag = pose.apply(FIELD_UT, inverse=True) + rng.normal(0, 0.2, (count, 3))
    gyro = rng.normal(0, 0.012, 3) + rng.normal(0, 0.003, (count, 3))
    lines = map((CASES | OTHERS)[layout], range(count), accel, mag, gyro)
    return "".join(f"{line}\r\n" for line in lines).encode()


def error_deg(frames, pose):
    """Of the whole attitude, or of the tilt where there is no field."""
    up = np.nanmean(frames.accel, 0)
    if np.isnan(frames.mag).all():
        return np.degrees(np.arccos(min(pose.apply(up)[2] / np.linalg.norm(up), 1)))
    found, _ = Rotation.align_vectors([(0, 0, 1), (0, 1, 0)], [up, np.nanmean(frames.mag, 0)], [np.inf, 1])
    return np.degrees((found.inv() * pose).magnitude())
