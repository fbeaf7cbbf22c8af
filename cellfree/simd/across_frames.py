"""Loads lanes straight from an array whose first axis is the frames, with no tiles between."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cellfree.simd.tiles import LANES
from cellfree.simd.values import COMPLEX, COMPLEX_DOUBLE, join
from cellfree.simd.views import emit_prefetch

_CACHE_LINE_BYTES = 64


def _shuffled(builder: Any, a: Any, b: Any, order: range) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(list(order)))


@intrinsic
def across_frames(typing_context: Any, values: Any, first: Any, index: Any) -> Any:
    """`across_frames(values, first, index)` returns one entry of 16 frames, in its precision.

    Lane i holds entry `index` of the flattened `values[first + i]`, and lanes beyond the last frame
    repeat that frame. `values` is complex and in C order. The indices are not checked. Each call
    also prefetches its share of the next 16 frames, which a loop over all entries thus covers.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, number = context.make_array(values)(context, builder, arguments[0]), cgutils.intp_t
        frames, *sizes = cgutils.unpack_tuple(builder, array.shape)
        entries, last = number(1), builder.sub(frames, number(1))
        for size in sizes:
            entries = builder.mul(entries, size)
        pair = ir.VectorType(context.get_value_type(values.dtype.underlying_float), 2)

        def address(frame: Any, entry: Any) -> Any:
            offset = builder.add(builder.mul(frame, entries), entry)
            return builder.bitcast(builder.gep(array.data, [offset]), pair.as_pointer())

        vectors = []
        for lane in range(LANES):
            frame = builder.add(arguments[1], number(lane))
            frame = builder.select(builder.icmp_signed("<", frame, last), frame, last)
            vectors.append(builder.load(address(frame, arguments[2]), align=4))
        following = builder.add(arguments[1], number(LANES))
        for step in range(0, LANES, 8 * _CACHE_LINE_BYTES // values.dtype.bitwidth):
            entry = builder.add(builder.mul(arguments[2], number(LANES)), number(step))
            emit_prefetch(builder, address(following, entry))

        while len(vectors) > 2:  # join neighbours
            order = range(2 * vectors[0].type.count)
            neighbours = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [_shuffled(builder, a, b, order) for a, b in neighbours]
        low, high = vectors
        parts = [_shuffled(builder, low, high, range(part, 2 * LANES, 2)) for part in (0, 1)]
        return join(builder, parts)

    fits = isinstance(values.dtype, types.Complex) and values.layout == "C"
    kind = COMPLEX if values.dtype == types.complex64 else COMPLEX_DOUBLE
    return (kind(values, types.intp, types.intp), lower) if fits else None
