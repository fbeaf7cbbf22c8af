"""Builds the channel code that a scenario describes, and fits it into the frame."""

from dataclasses import replace

from cellfree.errors import InputError
from cellfree.phy.codes import ldpc, turbo
from cellfree.phy.codes.base import Code
from cellfree.phy.codes.coding import Coding, interleavers
from cellfree.phy.codes.convolutional import Convolutional
from cellfree.scenario import schema
from cellfree.streams import Streams

_HIGHEST_RATE = 0.95  # as in 5G; above it, a decoder may never find the punctured bits


def build_coding(scenario: schema.Scenario, users: int, slots: int, bits: int) -> Coding | None:
    """For so many users, data slots, and bits in a symbol."""
    if scenario.frame.code == "none":
        return None
    table, bits_per_user = scenario.code, slots * bits
    streams = Streams(scenario.seed, range(1))
    if scenario.frame.code == "ldpc":
        code = _ldpc(table, table.length or bits_per_user)
    elif scenario.frame.code == "rsc":
        code = _convolutional(table, bits_per_user)
    else:
        code = _turbo(table, bits_per_user, streams)
    length = code.length
    if length > users * bits_per_user:
        cause = f"all users together send {users * bits_per_user:,} bits in a frame"
        raise InputError(f"code: a codeword has {length:,} bits, but {cause}")
    if table.interleaver == "5g" and length % bits:
        raise InputError(f'code.interleaver "5g" needs a code.length divisible by {bits}')
    stride = length if table.length else max(length, bits_per_user)
    codewords = users * bits_per_user // stride
    draws = streams.uniform("interleavers", codewords, length)[0]
    orders = interleavers(table.interleaver, draws, bits)
    return Coding.back_to_back(code, orders, stride, bits_per_user, table.iterations)


def _ldpc(table: schema.Code, length: int) -> Code:
    message_bits = table.message_bits or round(table.rate * length)
    size = f"{message_bits:,} message bits in a codeword of {length:,}"
    if not 0 < message_bits <= _HIGHEST_RATE * length:
        raise InputError(f"code: {size} make no LDPC code; its rate is at most {_HIGHEST_RATE}")
    graph = table.base_graph or ldpc.usual_base_graph(message_bits, length)
    if message_bits > ldpc.MOST_MESSAGE_BITS[graph]:
        limit = f"base graph {graph} takes at most {ldpc.MOST_MESSAGE_BITS[graph]:,}"
        raise InputError(f"code: there are {size}, but {limit}; set a shorter code.length")
    return ldpc.Ldpc(message_bits, length, graph, table.punctured, table.schedule == "layered")


def _convolutional(table: schema.Code, bits_per_user: int) -> Code:
    if table.rate != 0.5:
        raise InputError(f"code.rate is {table.rate:g}, but a convolutional code has 0.5")
    empty = Convolutional(0, *_polynomials(table, 117, 155), table.terminated)
    return replace(empty, message_bits=_message_bits(table, bits_per_user, 2, empty.length))


def _turbo(table: schema.Code, bits_per_user: int, streams: Streams) -> Code:
    if table.rate != 0.5 and abs(table.rate - 1 / 3) > 0.005:
        raise InputError(f"code.rate is {table.rate:g}, but a turbo code has 0.5 or 0.333")
    component, is_punctured = Convolutional(0, *_polynomials(table, 13, 15)), table.rate == 0.5
    tail = 2 * component.length
    tail = -(-2 * tail // 3) if is_punctured and not table.whole_tail else tail
    size = _message_bits(table, bits_per_user, 2 if is_punctured else 3, tail)
    if table.turbo_interleaver == "random":
        order = streams.uniform("turbo interleaver", size)[0].argsort(kind="stable")
    else:
        fitting = [known for known in turbo.qpp_interleavers() if known <= size]
        if not fitting or (table.message_bits and fitting[-1] != size):
            sizes = f"the next below is {fitting[-1]:,}" if fitting else "the least is 40"
            raise InputError(f"code: LTE has no interleaver for {size:,} message bits; {sizes}")
        order = turbo.qpp_interleaver(fitting[-1])
    component = replace(component, message_bits=len(order))
    return turbo.Turbo(component, order, is_punctured, table.whole_tail)


def _message_bits(table: schema.Code, bits_per_user: int, bits_for_each: int, tail: int) -> int:
    """Those that were given, or else as many as fit."""
    room = table.length or bits_per_user
    most = (room - tail) // bits_for_each
    if table.message_bits and (table.message_bits <= most or not table.length):
        return table.message_bits
    if table.message_bits or most < 1:
        wanted = f"{table.message_bits:,} message bits" if table.message_bits else "a message"
        raise InputError(f"code: {room:,} bits leave no room for {wanted} and a tail of {tail}")
    return most


def _polynomials(table: schema.Code, feedback: int, feedforward: int) -> tuple[int, int]:
    """They are written in octal."""
    texts = str(table.feedback or feedback), str(table.feedforward or feedforward)
    both = f"code.feedback and code.feedforward are {texts[0]} and {texts[1]}"
    if set("89") & set("".join(texts)):
        raise InputError(f"{both}, but must be written in octal")
    first, second = (int(text, 8) for text in texts)
    if first.bit_length() != second.bit_length() or first == second or not first & second & 1:
        raise InputError(f"{both}, but must differ, be odd, and have equally many binary digits")
    return first, second
