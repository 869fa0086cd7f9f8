"""PX4 logs, written from the format's specification."""

import struct

import numpy as np

_TYPES = {"f": "float", "i": "int32_t", "u": "uint64_t"}


def _record(letter, payload):
    return struct.pack("<HB", len(payload), ord(letter)) + payload


def ulog(topics):
    """``topics`` maps each topic to its fields, and each field to its column of float32, int32 or uint64."""
    definitions, data = [], []
    for number, (topic, fields) in enumerate(topics.items()):
        listed = (f"{_TYPES[v.dtype.kind]}{'[3]' * (v.ndim > 1)} {name};" for name, v in fields.items())
        definitions.append(_record("F", f"{topic}:{''.join(listed)}".encode()))
        data.append((-1, _record("A", struct.pack("<BH", 0, number) + topic.encode())))
        for row, t_us in enumerate(fields["timestamp"].tolist()):
            values = b"".join(column[row].tobytes() for column in fields.values())
            data.append((t_us, _record("D", struct.pack("<H", number) + values)))
    data.sort(key=lambda pair: pair[0])
    return b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(definitions + [record for _, record in data])


def stamps(t_s):
    return np.round(np.asarray(t_s) * 1e6).astype(np.uint64)
