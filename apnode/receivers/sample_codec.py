"""The base of the receivers whose APs send each other linear functions of their samples."""

from typing import Annotated

from pydantic import Field, field_validator

from cellfree import Receiver, SampleCodecName, codec

Exchanges = Annotated[int, Field(ge=1, le=1000, description="Passes up the tree and back.")]


class WithSampleCodec(Receiver):
    """A receiver whose option `codec` names a codec for samples."""

    codec: SampleCodecName = Field("float32", description="A codec for samples, such as bfp9.")

    @field_validator("codec")
    @classmethod
    def _check_codec(cls, name: str) -> str:
        if codec(name).raw_samples_only:
            raise ValueError(
                f"{name} fits only an AP's own samples, in noise of unit power, but this receiver"
                " sends sums and estimates; choose a codec such as bfp9, or forward the samples,"
                f" with NAME@cpu:codec={name}"
            )
        return name


def message_bits(codec_name: str, *part_sizes: int) -> int | None:
    """Return the bits of a message whose parts have these numbers of real values, if fixed."""
    sizes = [codec(codec_name).bits_for(values) for values in part_sizes]
    return None if None in sizes else sum(size or 0 for size in sizes)
