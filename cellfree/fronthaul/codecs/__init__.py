"""Codecs turn an array of [frames, ...] into the bytes that a link carries."""

import functools
from typing import Annotated, Any

from pydantic import AfterValidator

from cellfree.fronthaul.codecs.base import Codec
from cellfree.fronthaul.codecs.block_float import BlockFloat
from cellfree.fronthaul.codecs.changes import ChangesCodec
from cellfree.fronthaul.codecs.floats import Float16, Float32
from cellfree.fronthaul.codecs.uniform import Decibels, Flag, Llr

FAMILIES: tuple[type[Codec], ...] = (
    Float32,
    Float16,
    BlockFloat,
    Llr,
    ChangesCodec,
    Decibels,
    Flag,
)


_registered: dict[str, type[Codec]] = {}


def register_codec(family: type[Codec]) -> type[Codec]:
    """Make a family of codecs known by name."""
    _registered[family.family] = family
    _codecs.cache_clear()
    return family


def registered_codecs() -> tuple[type[Codec], ...]:
    """The families that `register_codec` was given. A job takes them to other processes."""
    return tuple(_registered.values())


@functools.cache
def _codecs() -> dict[str, Codec]:
    codecs = (
        family(bits) for family in (*FAMILIES, *_registered.values()) for bits in family.widths
    )
    return {each.name: each for each in codecs}


def codec(name: str) -> Codec:
    """The codec of this name. `link.send(codec("bfp9").encode(samples))` uses it.

    >>> import numpy as np
    >>> codec("bfp9").encode(np.ones((5, 12), complex)).frame_bits // 8
    28
    """
    if name not in _codecs():
        known = ", ".join(family.names() for family in FAMILIES)
        raise ValueError(f'there is no codec "{name}"; choose from {known}')
    return _codecs()[name]


def _one_of(*families: type[Codec]) -> Any:
    def check(name: str) -> str:
        if type(_codecs().get(name)) not in families:
            raise ValueError(f"choose from {', '.join(family.names() for family in families)}")
        return name

    return AfterValidator(check)


SampleCodecName = Annotated[str, _one_of(Float32, Float16, BlockFloat)]
"""The type of an option that names a codec for samples and the like."""

LlrCodecName = Annotated[str, _one_of(Float32, Float16, Llr, ChangesCodec)]
"""The type of an option that names a codec for LLRs."""
