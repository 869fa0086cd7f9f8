"""Turning each wire protocol's bytes into frames, with no I/O. A codec is imported when it is first used."""

from starwatch_drivers.codecs.base import Codec
from starwatch_drivers.codecs.protocols import BUILT_IN, check_protocol, codec_class
from starwatch_drivers.codecs.settings import CodecSettings

__all__ = ["BUILT_IN", "check_protocol", "make_codec"]


def make_codec(settings: CodecSettings) -> Codec:
    """A fresh codec, for one connection or one file."""
    codec: Codec = codec_class(settings.protocol)(settings)
    return codec
