"""The checksums that a custom frame may have."""

import binascii
import operator
from collections.abc import Callable
from functools import cache, partial, reduce
from itertools import accumulate

from starwatch_drivers.codecs.settings import ChecksumKind


@cache
def _table(polynomial: int, reflected: bool) -> list[int]:
    def after_a_byte(register: int) -> int:
        for _ in range(8):
            if reflected:
                register = register >> 1 ^ polynomial * (register & 1)
            else:
                register = (register << 1 ^ polynomial * (register >> 7)) & 0xFF
        return register

    return [after_a_byte(byte) for byte in range(256)]


def _crc(polynomial: int, register: int, data: bytes, *, reflected: bool = True) -> int:
    """A reflected CRC of any width, whose polynomial is given reflected too, or a plain one of eight bits."""
    table = _table(polynomial, reflected)
    for byte in data:
        register = register >> 8 ^ table[(register ^ byte) & 0xFF]
    return register


def _fletcher8(data: bytes) -> int:
    """As u-blox has it: the sum in the low byte and the sum of sums in the high one, both modulo 256."""
    return sum(data) & 0xFF | (sum(accumulate(data)) & 0xFF) << 8


CHECKSUMS: dict[ChecksumKind, Callable[[bytes], int]] = {
    "sum8": lambda data: sum(data) & 0xFF,
    "sum8-negated": lambda data: -sum(data) & 0xFF,
    "sum8-inverted": lambda data: ~sum(data) & 0xFF,
    "xor8": lambda data: reduce(operator.xor, data, 0),
    "sum16": lambda data: sum(data) & 0xFFFF,
    "fletcher8": _fletcher8,
    "crc8": partial(_crc, 0x07, 0, reflected=False),
    "crc8-maxim": partial(_crc, 0x8C, 0),
    "crc16-ccitt-false": lambda data: binascii.crc_hqx(data, 0xFFFF),
    "crc16-xmodem": lambda data: binascii.crc_hqx(data, 0),
    "crc16-kermit": partial(_crc, 0x8408, 0),
    "crc16-x25": lambda data: _crc(0x8408, 0xFFFF, data) ^ 0xFFFF,
    "crc16-modbus": partial(_crc, 0xA001, 0xFFFF),
    "crc16-arc": partial(_crc, 0xA001, 0),
    "crc32": binascii.crc32,
}
