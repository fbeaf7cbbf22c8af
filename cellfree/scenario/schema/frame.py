"""The tables [frame] and [code]."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from cellfree.phy.waveform import nr
from cellfree.scenario import limits
from cellfree.scenario.schema.section import Count, Section, items_in

_MODULATION_SPELLINGS = {
    "bpsk": "bpsk",
    "2psk": "bpsk",
    "psk2": "bpsk",
    "qpsk": "qpsk",
    "4qam": "qpsk",
    "qam4": "qpsk",
    "16qam": "16qam",
    "qam16": "16qam",
    "64qam": "64qam",
    "qam64": "64qam",
    "256qam": "256qam",
    "qam256": "256qam",
}


class Frame(Section):
    """The table [frame]: what a user sends in one frame."""

    waveform: Literal["flat", "ofdm", "nr"] | None = None
    """The kind of frame: "nr" is a 5G slot. By default "ofdm" with `subcarriers`, else "flat"."""
    pilots: Annotated[Count, Field(ge=1, le=limits.USERS)] | Literal["users"] = 6
    """The number of pilot slots, and of orthogonal pilots. "users" gives each user its own."""
    data: Count = Field(10, ge=1, le=limits.SLOTS)
    """The number of data slots."""
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam", "256qam"] = "qpsk"
    """The constellation of the data symbols."""
    pilot_assignment: Literal["round-robin", "random", "greedy", "dcc"] | list[int] = "round-robin"
    """How each user gets its pilot, or a list of each user's pilot, counted from 0.

    The rules are: in turn, at random, by the least overlap of gains, and by the least
    contamination at the user's master AP.
    """
    pilot_book: Literal["dft", "hadamard"] = "dft"
    """The matrix whose rows are the pilots."""
    pilot_boost_db: float = Field(0.0, ge=-30, le=30)
    """How much the pilots' power is raised. The data's power stays as it is."""
    subcarriers: Count | None = Field(None, ge=1, le=limits.SUBCARRIERS)
    """The number of subcarriers. Setting it makes the frame OFDM.

    The next four keys then take the place of `pilots`, `data` and `pilot_book`.
    """
    symbols: Count = Field(8, ge=1, le=limits.SLOTS)
    """With OFDM: the number of OFDM symbols, including those with pilots."""
    prefix: Count | None = Field(None, ge=0, le=limits.SUBCARRIERS)
    """With OFDM: the cyclic prefix in samples, by default channel.taps. It counts only in Eb/N0."""
    pilot_pattern: Literal["comb", "lte"] = "comb"
    """With OFDM: where the pilots lie on the grid."""
    pilot_energy: float | None = Field(None, ge=1e-3, le=1e6)
    """With OFDM: a pilot element's energy over a data element's. By default, the pattern's own."""
    resource_blocks: Count = Field(4, ge=1, le=273)
    """With NR: the number of resource blocks, of 12 subcarriers each."""
    subcarrier_khz: Count = 30
    """With NR: the subcarrier spacing, which is 15, 30, 60 or 120."""
    dmrs_symbols: list[int] | int | None = None
    """With NR: the OFDM symbols with DMRS, or their number. By default there are two positions."""
    dmrs_ports: Count = Field(4, ge=1, le=8)
    """With NR: the number of DMRS ports, which the users share. Above 4, symbols are double."""
    mcs: Count = Field(13, ge=0, le=28)
    """With NR: the index in MCS table 1, which sets the modulation and the code."""
    code: Literal["none", "ldpc", "rsc", "turbo"] = "none"
    """The channel code. The table [code] has its details."""
    rate_hz: float = Field(1000.0, gt=0, le=1e12)
    """Frames per second, parallel ones included. It scales loads and goodput, and no latency.

    With NR, its default is the slot rate times `parallel`: read it as `frames_per_second`.
    """
    parallel: Count = Field(1, ge=1, le=limits.SUBCARRIERS)
    """The number of frames that stand side by side in the carrier, and share packets and links."""

    @property
    def frames_per_second(self) -> float:
        """`rate_hz`, or its default for this waveform."""
        if self.waveform == "nr" and "rate_hz" not in self.model_fields_set:
            return nr.slots_per_second(self.subcarrier_khz) * self.parallel
        return self.rate_hz

    @field_validator("subcarrier_khz")
    @classmethod
    def _is_a_numerology(cls, spacing: int) -> int:
        if spacing not in (15, 30, 60, 120):
            raise ValueError("it must be 15, 30, 60 or 120")
        return spacing

    @field_validator("pilot_assignment", mode="before")
    @classmethod
    def _rule_or_pilots(cls, given: Any) -> Any:
        """Accept a rule's name, or a list of pilots, which may be written as "0+1+0"."""
        if isinstance(given, str) and all(item.strip().isdecimal() for item in items_in(given)):
            return [int(item) for item in items_in(given)] or given
        if not isinstance(given, list):
            return [given] if type(given) is int and given >= 0 else given
        for user, pilot in enumerate(given):
            if type(pilot) not in (int, float) or pilot < 0 or pilot % 1 != 0:
                raise ValueError(
                    f"the pilot of user {user} must be a whole number from 0, not {pilot!r:.20}"
                )
        return [int(pilot) for pilot in given]

    @field_validator("dmrs_symbols", mode="before")
    @classmethod
    def _count_or_positions(cls, given: Any) -> Any:
        """Accept a count, or a list of symbols, which the command line writes as "2+11"."""
        if isinstance(given, str) and all(item.strip().isdecimal() for item in items_in(given)):
            numbers = [int(item) for item in items_in(given)]
            given = numbers[0] if len(numbers) == 1 else numbers
        if given is None or (type(given) in (int, float) and given in nr.SINGLE_POSITIONS):
            return given and int(given)
        is_list = isinstance(given, list) and len(given) in nr.SINGLE_POSITIONS
        are_symbols = is_list and all(
            type(each) is int and 0 <= each < nr.SYMBOLS for each in given
        )
        if not are_symbols or len(set(given)) < len(given):
            raise ValueError(
                "give a count from 1 to 4, or up to 4 different OFDM symbols from 0 to 13, as "
                '[2, 11] or as "2+11"'
            )
        return given

    @field_validator("modulation", mode="before")
    @classmethod
    def _any_spelling(cls, name: Any) -> Any:
        """Accept the usual spellings of a modulation, such as "16-QAM" and "QAM16"."""
        plain = "".join(filter(str.isalnum, str(name).lower()))
        return _MODULATION_SPELLINGS.get(plain, name)


class Code(Section):
    """The table [code]: the details of the channel code that frame.code names."""

    length: Count | None = Field(None, ge=2, le=limits.CODE_LENGTH)
    """The number of sent bits in a codeword. By default, one user's bits in a frame."""
    rate: float = Field(0.5, gt=0, lt=1)
    """Message bits per sent bit."""
    message_bits: Count | None = Field(None, ge=1, le=limits.CODE_LENGTH)
    """The number of message bits in a codeword, in place of `rate`."""
    interleaver: Literal["random", "5g", "none"] = "random"
    """The order in which a codeword's bits are sent."""
    iterations: Count = Field(16, ge=1, le=1000)
    """The iterations of the decoder that runs after a receiver. With NR, the default is 20."""
    base_graph: Count | None = Field(None, ge=1, le=2)
    """LDPC: the base graph. By default, the one that 3GPP TS 38.212 chooses."""
    punctured: bool = True
    """LDPC: whether the first two columns of the base graph stay unsent, as in the standard."""
    schedule: Literal["layered", "flooding"] = "layered"
    """LDPC: whether a check sees the results of earlier checks in the same iteration, or not."""
    feedback: Count | None = Field(None, ge=3, le=777)
    """RSC and turbo: the feedback polynomial in octal. By default 117 for RSC, and 13 for turbo."""
    feedforward: Count | None = Field(None, ge=3, le=777)
    """RSC and turbo: the feedforward polynomial in octal. By default 155, and 15 for turbo."""
    terminated: bool = True
    """RSC: whether a tail leads the encoder back to state 0."""
    turbo_interleaver: Literal["random", "qpp"] = "random"
    """Turbo: the interleaver between the two components, drawn from the seed or LTE's."""
    whole_tail: bool = True
    """Turbo: whether the tail bits are all sent, even when the rate 1/2 punctures the rest."""
