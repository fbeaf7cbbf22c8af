"""Teaches numba `View`s: arrays in which `view[i, j]` loads or stores 16 lanes at once.

Each function under `@intrinsic` runs while a kernel is compiled. It gets the numba types of its
arguments, and returns the call's signature with a function `lower` that emits the LLVM code; or
None, if the arguments do not fit. Its first parameter, `typing_context`, is supplied by numba. A
kernel passes only the other arguments, as the first line of each docstring shows.
"""

import math
import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from cellfree.simd.tiles import LANES
from cellfree.simd.values import (
    COMPLEX,
    COMPLEX_DOUBLE,
    FLOATS,
    REAL,
    REAL_DOUBLE,
    join,
    split,
    widen,
)

View: TypeAlias = Any
"""The type of an array of `Lanes`. It exists only inside kernels.

`real_view` and `complex_view` make a view of tiles, and `real_scratch` and `complex_scratch` make
one of working memory. A view has `len`, and takes whole numbers as indices, but no slices. Fewer
indices than axes give a view of the remaining axes. Indices are not checked, and a negative index
does not count from the end: an index out of range corrupts memory. A view does not keep its memory
alive.

Examples:
    >>> from cellfree.simd import View, compile_on_call, real_view, zero_tiles
    >>> @compile_on_call
    ... def count_users(tiles):
    ...     first_block: View = real_view(tiles)[0]
    ...     return len(first_block)
    >>> count_users(zero_tiles(3, 8))  # [blocks, users, lanes]
    8
"""

_VECTOR_BYTES = 4 * LANES
_MAX_STACK_BYTES = 2**14  # of one scratch array


def _parts_of(element: Any) -> int:
    return 2 if element in (COMPLEX, COMPLEX_DOUBLE) else 1


class _ViewType(types.Type):
    """Numba's type for a view with `ndim` axes, whose elements are real or complex lanes."""

    def __init__(self, element: Any, ndim: int) -> None:
        self.element = element
        self.ndim = ndim
        self.parts = _parts_of(element)
        super().__init__(f"view({element}, {ndim})")


@register_model(_ViewType)
class _ViewModel(models.StructModel):
    """How a view is held: an address, a shape, and strides in bytes."""

    def __init__(self, manager: Any, kind: _ViewType) -> None:
        axes = types.UniTuple(types.intp, kind.ndim)
        super().__init__(
            manager, kind, [("data", types.voidptr), ("shape", axes), ("strides", axes)]
        )


def _make(builder: Any, data: Any, shape: list[Any], strides: list[Any]) -> Any:
    """Emit a view from its three members."""
    axes = [cgutils.pack_array(builder, values) for values in (shape, strides)]
    return cgutils.make_anonymous_struct(builder, [builder.bitcast(data, cgutils.voidptr_t), *axes])


def _dense_strides(builder: Any, kind: _ViewType, shape: list[Any]) -> list[Any]:
    """Emit the strides of C order. They become constants where LLVM knows the sizes."""
    strides = [cgutils.intp_t(_VECTOR_BYTES * kind.parts * (2 if kind.element.is_double else 1))]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(size, strides[0]))
    return strides


def _view_of(element: Any, array: Any) -> Any:
    """Type and emit a view of tiles. The axes of the lanes and of complex parts drop out."""
    kind = _ViewType(element, array.ndim - _parts_of(element))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        shape, strides = (
            cgutils.unpack_tuple(builder, x)[: kind.ndim] for x in (source.shape, source.strides)
        )
        if array.layout == "C":
            strides = _dense_strides(builder, kind, shape)
        return _make(builder, source.data, shape, strides)

    dtype = types.float64 if element.is_double else types.float32
    return (kind(array), lower) if array.dtype == dtype else None


@intrinsic
def real_view(typing_context: Any, tiles: Any) -> Any:
    """`real_view(tiles)` returns a `View` of real tiles, for a kernel to read and write.

    `tiles` is a float32 array of `[..., 16]`, whose lanes are adjacent in memory. The view has the
    shape `[...]`. Neither the number of lanes nor their spacing is checked.

    Examples:
        >>> from cellfree.simd import compile_on_call, real_view, unpack_tiles, zero_tiles
        >>> @compile_on_call
        ... def set_second_user(tiles):
        ...     real_view(tiles)[0, 1] = 7.0
        >>> tiles = zero_tiles(1, 3)  # [blocks, users, lanes]
        >>> set_second_user(tiles)
        >>> unpack_tiles(tiles, frames=2)
        array([[0., 7., 0.],
               [0., 7., 0.]], dtype=float32)
    """
    return _view_of(REAL, tiles)


@intrinsic
def complex_view(typing_context: Any, tiles: Any) -> Any:
    """`complex_view(tiles)` returns a `View` of complex tiles, to read and write them in a kernel.

    `tiles` is a float32 array of `[..., 2, 16]`: 16 real parts, and right behind them in memory 16
    imaginary parts. The view has the shape `[...]`. That layout is not checked.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, complex_view
        >>> from cellfree.simd import pack_tiles, unpack_complex_tiles
        >>> @compile_on_call
        ... def square(tiles):
        ...     z = complex_view(tiles)
        ...     z[0] = z[0] * z[0]
        >>> tiles = pack_tiles(np.array([1 + 1j, 2 + 1j]))
        >>> square(tiles)
        >>> unpack_complex_tiles(tiles, frames=2)
        array([0.+2.j, 3.+4.j], dtype=complex64)
    """
    return _view_of(COMPLEX, tiles)


@intrinsic
def double_view(typing_context: Any, tiles: Any) -> Any:
    """`double_view(tiles)` is `real_view` for tiles of float64."""
    return _view_of(REAL_DOUBLE, tiles)


@intrinsic
def any_complex_view(typing_context: Any, tiles: Any) -> Any:
    """`any_complex_view(tiles)` is `complex_view` for tiles of float32 or of float64."""
    return _view_of(COMPLEX, tiles) or _view_of(COMPLEX_DOUBLE, tiles)


@intrinsic
def with_constant_sizes(typing_context: Any, view: Any, sizes: Any) -> Any:
    """`with_constant_sizes(view, sizes)` returns the `View` with constant sizes for its last axes.

    This is only for speed: the compiler can unroll loops over those axes, and addresses need fewer
    registers. `view` must be in C order without gaps, and `sizes` must be a tuple of the true sizes
    of its last axes. Neither is checked.

    Examples:
        >>> from cellfree.simd import compile_on_call, with_constant_sizes, real_view, zero_tiles
        >>> @compile_on_call
        ... def shape_for_4_antennas(tiles):
        ...     channel = with_constant_sizes(real_view(tiles), (4,))
        ...     return len(channel), len(channel[0])
        >>> shape_for_4_antennas(zero_tiles(8, 4))
        (8, 4)
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        outer = cgutils.unpack_tuple(builder, builder.extract_value(values[0], 1))[: -len(sizes)]
        shape = outer + cgutils.unpack_tuple(builder, values[1])
        data = builder.extract_value(values[0], 0)
        return _make(builder, data, shape, _dense_strides(builder, view, shape))

    return view(view, sizes), lower


def _scratch(element: Any, sizes: Any) -> Any:
    """Type and emit a view of working memory, whose sizes must be constants."""
    if not all(isinstance(size, types.IntegerLiteral) for size in sizes):
        return None
    shape = [size.literal_value for size in sizes]
    kind = _ViewType(element, len(shape))
    strides = [_VECTOR_BYTES * kind.parts * math.prod(shape[i + 1 :]) for i in range(kind.ndim)]
    memory = ir.ArrayType(FLOATS, kind.parts * math.prod(shape))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if shape[0] * strides[0] <= _MAX_STACK_BYTES:  # LLVM can keep this in registers
            with builder.goto_entry_block():  # numba's `alloca_once` would zero it on each call
                data = builder.alloca(memory)
        else:  # too large for a thread's stack; safe to share, since kernels hold the GIL
            name = builder.module.get_unique_name("scratch")
            data = cgutils.add_global_variable(builder.module, memory, name)
            data.linkage, data.initializer = "internal", memory(None)
        return _make(
            builder,
            data,
            shape=[cgutils.intp_t(size) for size in shape],
            strides=[cgutils.intp_t(stride) for stride in strides],
        )

    return kind(types.StarArgTuple.from_types(sizes)), lower


@intrinsic(prefer_literal=True)
def real_scratch(typing_context: Any, *shape: Any) -> Any:
    """`real_scratch(*shape)` returns a `View` of real working memory, which is not initialized.

    The sizes must be known when the kernel is compiled: literals, global constants, or variables of
    an enclosing function. Pass memory of any other size as an argument, from `zero_tiles`.

    Examples:
        >>> from cellfree.simd import compile_on_call, real_scratch, real_view, zero_tiles
        >>> @compile_on_call
        ... def through_scratch(tiles):
        ...     work = real_scratch(2, 3)
        ...     work[1, 2] = 5.0
        ...     real_view(tiles)[0] = work[1, 2]
        >>> tiles = zero_tiles(1)
        >>> through_scratch(tiles)
        >>> float(tiles[0, 0])
        5.0
    """
    return _scratch(REAL, shape)


@intrinsic(prefer_literal=True)
def complex_scratch(typing_context: Any, *shape: Any) -> Any:
    """`complex_scratch(*shape)` returns a `View` of complex working memory, not initialized.

    As for `real_scratch`, the sizes must be known when the kernel is compiled.

    Examples:
        >>> from cellfree.simd import compile_on_call, complex_scratch, real_view, zero_tiles
        >>> @compile_on_call
        ... def through_scratch(tiles):
        ...     work = complex_scratch(4)
        ...     work[3] = 1 + 2j
        ...     real_view(tiles)[0] = work[3].imag
        >>> tiles = zero_tiles(1)
        >>> through_scratch(tiles)
        >>> float(tiles[0, 0])
        2.0
    """
    return _scratch(COMPLEX, shape)


def emit_prefetch(builder: Any, pointer: Any) -> None:
    """Emit the request to bring an address into the cache. The address need not be valid."""
    # The flags of llvm.prefetch: for reading, with a locality of 2 out of 3, as data.
    flags = [ir.IntType(32)(flag) for flag in (0, 2, 1)]
    arguments = [builder.bitcast(pointer, cgutils.voidptr_t), *flags]
    kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, arguments)


@intrinsic
def prefetch(typing_context: Any, view: Any, index: Any) -> Any:
    """`prefetch(view, index)` asks the processor to bring `view[index]` into its cache.

    It changes no result. It helps where a kernel will soon read values that lie too far apart for
    the processor to foresee. `index` is a whole number or a tuple of them.

    Examples:
        >>> from cellfree.simd import compile_on_call, prefetch, real_view, zero_tiles
        >>> @compile_on_call
        ... def increment(tiles):
        ...     x = real_view(tiles)
        ...     for block in range(len(x)):
        ...         prefetch(x, min(block + 1, len(x) - 1))
        ...         x[block] += 1
        >>> tiles = zero_tiles(3)
        >>> increment(tiles)
        >>> tiles[:, 0]
        array([1., 1., 1.], dtype=float32)
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, _, _ = _locate(context, builder, signature, values)
        for pointer in _pointers(builder, data, view):
            emit_prefetch(builder, pointer)
        return context.get_dummy_value()

    return types.none(view, index), lower


def _indexed(view: Any, index: Any) -> Any:
    """Return the type of `view[index]`, or None if that is not a valid use of a view."""
    if not isinstance(view, _ViewType):
        return None
    axes_left = view.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    if axes_left < 0:
        return None
    return _ViewType(view.element, axes_left) if axes_left else view.element


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of `view[index]`, with the shape and strides of the remaining axes."""
    kinds, indices = [signature.args[1]], [values[1]]
    if isinstance(kinds[0], types.BaseTuple):
        kinds, indices = list(kinds[0]), cgutils.unpack_tuple(builder, values[1])
    data, shape, strides = (builder.extract_value(values[0], member) for member in range(3))
    shape, strides = cgutils.unpack_tuple(builder, shape), cgutils.unpack_tuple(builder, strides)
    for kind, index, stride in zip(kinds, indices, strides, strict=False):
        offset = builder.mul(context.cast(builder, index, kind, types.intp), stride)
        data = builder.gep(data, [offset], inbounds=True)
    return data, shape[len(indices) :], strides[len(indices) :]


def _pointers(builder: Any, data: Any, view: _ViewType) -> list[Any]:
    """Emit the address of a value's real part and, if it is complex, of its imaginary part."""
    first = builder.bitcast(data, view.element.vector.as_pointer())
    return [builder.gep(first, [cgutils.intp_t(part)], inbounds=True) for part in range(view.parts)]


type_callable(operator.getitem)(lambda context: _indexed)
type_callable(operator.setitem)(
    lambda context: lambda view, index, value: types.none if _indexed(view, index) else None
)
type_callable(len)(lambda context: lambda view: types.intp if type(view) is _ViewType else None)


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, shape, strides = _locate(context, builder, signature, values)
    if shape:
        return _make(builder, data, shape, strides)
    pointers = _pointers(builder, data, signature.args[0])
    return join(builder, [builder.load(pointer, align=4) for pointer in pointers])


@lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data, _, _ = _locate(context, builder, signature, values)
    view, _, kind = signature.args
    parts = widen(split(context, builder, kind, values[2], view.element.is_double), view.parts)
    for part, pointer in zip(parts, _pointers(builder, data, view), strict=True):
        builder.store(part, pointer, align=4)
    return context.get_dummy_value()


@lower_builtin(len, _ViewType)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], [1, 0])
