"""Teaches numba `Lanes`: real and complex vectors of 16 values, with the usual arithmetic.

The vectors are LLVM's own, so nothing is left to an auto-vectorizer, and LLVM fits them to
whatever registers the host has.

Each function under `@_define` runs while a kernel is compiled, and emits the LLVM instructions of
one operation. Its first parameter, `builder`, is LLVM's instruction builder, which numba supplies.
A kernel passes only the other arguments, as the first line of each docstring shows.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload_method,
    register_model,
    type_callable,
)

from cellfree.simd.tiles import LANES

Lanes: TypeAlias = Any
"""The type of 16 real or complex values in single precision, one in each lane of a vector.

It exists only inside kernels, where it is written like one number. It has `+`, `-` and `*`, `/` by
a real value, and `.real`, `.imag` and `.conjugate()` if it is complex. Real values compare with
`>`, `<` and `==`, which give a mask for `where` or `all_lanes`. Plain numbers mix in freely.

Examples:
    >>> import numpy as np
    >>> from cellfree.simd import Lanes, compile_on_call, pack_tiles, real_view, unpack_tiles
    >>> @compile_on_call
    ... def error_variance(tiles):
    ...     snr: Lanes = real_view(tiles)[0]
    ...     real_view(tiles)[0] = 1 / (1 + snr)
    >>> tiles = pack_tiles(np.array([0.0, 1.0, 3.0]))
    >>> error_variance(tiles)
    >>> unpack_tiles(tiles, 3)
    array([1.  , 0.5 , 0.25], dtype=float32)
"""

Parts: TypeAlias = list[Any]
"""The LLVM vectors of a value: its real part and, if it is complex, its imaginary part."""

FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FUSE = ("contract",)  # allows fused multiply-add, and no other change to IEEE arithmetic


class LaneType(types.Type):
    """The base of numba's types for vectors of lanes."""


class _RealType(LaneType):
    """A float32 in each lane."""


class _ComplexType(LaneType):
    """Two real vectors: the real parts, and the imaginary parts."""


class _MaskType(LaneType):
    """The result of a comparison: one bit in each lane."""


REAL = _RealType("lanes")
COMPLEX = _ComplexType("complex_lanes")
_MASK = _MaskType("lane_mask")

register_model(_RealType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(_MaskType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES))
)
register_model(_ComplexType)(
    lambda manager, kind: models.StructModel(manager, kind, [("real", REAL), ("imag", REAL)])
)
make_attribute_wrapper(_ComplexType, "real", "real")
make_attribute_wrapper(_ComplexType, "imag", "imag")


def split(context: Any, builder: Any, kind: Any, value: Any) -> Parts:
    """Return the parts of a value of the numba type `kind`. A number is repeated in every lane."""
    if kind == COMPLEX:
        return [builder.extract_value(value, index) for index in (0, 1)]
    if isinstance(kind, LaneType):
        return [value]
    if isinstance(kind, types.Complex):
        parts = [builder.extract_value(value, index) for index in (0, 1)]
        return [split(context, builder, kind.underlying_float, part)[0] for part in parts]
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(FLOATS(None), number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, _INTEGERS(None))]


def join(builder: Any, parts: Parts) -> Any:
    """Return the LLVM value that has these parts. This is the reverse of `split`."""
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def widen(parts: Parts, count: int) -> Parts:
    """Give a real value an imaginary part of zero, if `count` is 2."""
    return [*parts, FLOATS(None)] if len(parts) < count else parts


def _define(*functions: Any, returns: Any = None) -> Callable[[Callable[..., Parts]], Any]:
    """Return a decorator that makes `emit(builder, *parts)` an operation on lanes in kernels.

    Args:
        *functions: The Python operators that `emit` implements, where at least one operand is a
            vector. If there are none, kernels call `emit` by its own name, also on plain numbers.
        returns: The numba type of the result. By default it is complex if any argument is.
    """

    def result(*kinds: Any) -> Any:
        """Return the type of the result, or None to tell numba that the arguments do not fit."""
        if not all(isinstance(kind, LaneType | types.Number) for kind in kinds):
            return None
        if functions and not any(isinstance(kind, LaneType) for kind in kinds):
            return None
        is_complex = any(isinstance(kind, _ComplexType | types.Complex) for kind in kinds)
        return returns or (COMPLEX if is_complex else REAL)

    def register(emit: Callable[..., Parts]) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = [
                split(context, builder, kind, value)
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return join(builder, emit(builder, *arguments))

        arity = emit.__code__.co_argcount - 1
        # Numba reads the number of arguments from the signature of the function that types a call.
        typers = [lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)]
        patterns: list[tuple[Any, ...]]
        if not functions:
            patterns = [(types.Any,) * arity]
        elif arity == 1:
            patterns = [(LaneType,)]
        else:
            patterns = [(LaneType, LaneType), (LaneType, types.Number), (types.Number, LaneType)]
        for function in functions or [emit]:
            type_callable(function)(lambda context: typers[arity - 1])
            for pattern in patterns:
                lower_builtin(function, *pattern)(lower)
        return emit

    return register


@_define(operator.add, operator.iadd)
def _add(builder: Any, a: Parts, b: Parts) -> Parts:
    shared = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return shared + a[len(b) :] + b[len(a) :]  # the imaginary part, if only one value has one


@_define(operator.neg)
def _negate(builder: Any, a: Parts) -> Parts:
    return [builder.fneg(x, flags=_FUSE) for x in a]


@_define(operator.sub, operator.isub)
def _subtract(builder: Any, a: Parts, b: Parts) -> Any:
    return _add(builder, a, _negate(builder, b))


@_define(operator.mul, operator.imul)
def _multiply(builder: Any, a: Parts, b: Parts) -> Parts:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:  # at least one factor is real
        return terms
    real_real, real_imag, imag_real, imag_imag = terms
    return [
        builder.fsub(real_real, imag_imag, flags=_FUSE),
        builder.fadd(real_imag, imag_real, flags=_FUSE),
    ]


@_define(operator.truediv, operator.itruediv)
def _divide(builder: Any, a: Parts, b: Parts) -> Parts:
    if len(b) > 1:
        raise TypeError("lanes cannot be divided by a complex value; write a * conj(b) / power(b)")
    return [builder.fdiv(x, b[0]) for x in a]


@_define(operator.gt, returns=_MASK)
def _greater(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fcmp_ordered(">", *a, *b)]


@_define(operator.lt, returns=_MASK)
def _less(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fcmp_ordered("<", *a, *b)]


@_define(operator.eq, returns=_MASK)
def _equal(builder: Any, a: Parts, b: Parts) -> Parts:
    return [builder.fcmp_ordered("==", *a, *b)]


@_define()
def lanes(builder: Any, number: Parts) -> Parts:
    """`lanes(number)` returns a real or complex number repeated in every lane.

    A variable cannot change its type, so a sum of `Lanes` must start from `lanes(0.0)` or
    `lanes(0j)`, and not from 0.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, lanes, pack_tiles, real_view
        >>> @compile_on_call
        ... def sum_into_first(tiles):
        ...     x, total = real_view(tiles)[0], lanes(0.0)
        ...     for user in range(len(x)):
        ...         total += x[user]
        ...     x[0] = total
        >>> tiles = pack_tiles(np.array([[1.0, 2.0, 3.0]]))
        >>> sum_into_first(tiles)
        >>> float(tiles[0, 0, 0])
        6.0
    """
    return number


@_define(returns=COMPLEX)
def make_complex(builder: Any, real: Parts, imaginary: Parts) -> Parts:
    """`make_complex(real, imaginary)` returns the complex `Lanes` with these two parts.

    Examples:
        >>> from cellfree.simd import compile_on_call, complex_view, make_complex
        >>> from cellfree.simd import unpack_complex_tiles, zero_tiles
        >>> @compile_on_call
        ... def fill(tiles):
        ...     complex_view(tiles)[0] = make_complex(3.0, 4.0)
        >>> tiles = zero_tiles(1, 2)
        >>> fill(tiles)
        >>> unpack_complex_tiles(tiles, 1)
        array([3.+4.j], dtype=complex64)
    """
    return [*real, *imaginary]


@_define()
def conj(builder: Any, a: Parts) -> Parts:
    """`conj(a)` returns the complex conjugate $a^*$ in each lane.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, complex_view, conj
        >>> from cellfree.simd import pack_tiles, unpack_complex_tiles
        >>> @compile_on_call
        ... def conjugate(tiles):
        ...     z = complex_view(tiles)
        ...     z[0] = conj(z[0])
        >>> tiles = pack_tiles(np.array([3 + 4j]))
        >>> conjugate(tiles)
        >>> unpack_complex_tiles(tiles, 1)
        array([3.-4.j], dtype=complex64)
    """
    return a[:1] + [builder.fneg(x, flags=_FUSE) for x in a[1:]]


@overload_method(_ComplexType, "conjugate", jit_options={"forceinline": True}, strict=False)
def _conjugate(a: Any) -> Any:
    """Give complex lanes the method that complex numbers have, so that code can serve both."""
    return lambda a: conj(a)


@_define()
def magnitude(builder: Any, a: Parts) -> Parts:
    """`magnitude(a)` returns the absolute value $|a|$ of real `Lanes`. For complex, see `power`.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, magnitude, pack_tiles, real_view
        >>> @compile_on_call
        ... def reliability(tiles):
        ...     llr = real_view(tiles)
        ...     llr[0] = magnitude(llr[0])
        >>> tiles = pack_tiles(np.array([-2.0, 3.0]))
        >>> reliability(tiles)
        >>> tiles[0, :2]
        array([2., 3.], dtype=float32)
    """
    bits = builder.and_(builder.bitcast(*a, _INTEGERS), _INTEGERS([2**31 - 1] * LANES))
    return [builder.bitcast(bits, FLOATS)]


@_define()
def signed_like(builder: Any, size: Parts, model: Parts) -> Parts:
    """`signed_like(size, model)` returns `size`, which must be ≥ 0, with the sign of `model`."""
    sign = builder.and_(builder.bitcast(*model, _INTEGERS), _INTEGERS([-(2**31)] * LANES))
    return [builder.bitcast(builder.or_(builder.bitcast(*size, _INTEGERS), sign), FLOATS)]


@_define()
def interleaved_times_j(builder: Any, a: Parts) -> Parts:
    """`interleaved_times_j(a)` multiplies 8 interleaved complex values, in real `Lanes`, by $j$.

    Each pair of lanes $(x, y)$ becomes $(-y, x)$. This serves kernels that work directly on the
    memory of a complex64 array. Only it and `sum_of_lanes` move values between lanes.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, interleaved_times_j, real_view
        >>> @compile_on_call
        ... def times_j(tiles):
        ...     x = real_view(tiles)
        ...     x[0] = interleaved_times_j(x[0])
        >>> values = np.full((1, 8), 3 + 4j, np.complex64)
        >>> times_j(values.view(np.float32))
        >>> complex(values[0, 0])
        (-4+3j)
    """
    order = [lane + 1 + LANES if lane % 2 == 0 else lane - 1 for lane in range(LANES)]
    return [builder.shuffle_vector(*a, builder.fneg(*a), _INTEGERS(order))]


@_define()
def where(builder: Any, mask: Parts, a: Parts, b: Parts) -> Parts:
    """`where(mask, a, b)` returns `a` in the lanes where a comparison holds, and else `b`.

    It takes the place of `if`, since the lanes cannot branch apart. Both `a` and `b` are computed.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, pack_tiles, real_view, where
        >>> @compile_on_call
        ... def decide(tiles):
        ...     llr = real_view(tiles)
        ...     llr[0] = where(llr[0] < 0, 1.0, 0.0)
        >>> tiles = pack_tiles(np.array([-2.0, 3.0]))
        >>> decide(tiles)
        >>> tiles[0, :2]
        array([1., 0.], dtype=float32)
    """
    count = max(len(a), len(b))
    pairs = zip(widen(a, count), widen(b, count), strict=True)
    return [builder.select(*mask, x, y) for x, y in pairs]


@_define(returns=types.boolean)
def all_lanes(builder: Any, mask: Parts) -> Parts:
    """`all_lanes(mask)` returns whether a comparison holds in all 16 lanes, as a plain bool.

    Use it only for a shortcut that gives exactly the same result as the long way. Otherwise a
    frame's result would depend on the other frames in its block.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call, all_lanes, pack_tiles, real_view
        >>> @compile_on_call
        ... def is_positive(tiles):
        ...     return all_lanes(real_view(tiles)[0] > 0)
        >>> is_positive(pack_tiles(np.array([1.0, 2.0])))
        True
        >>> is_positive(pack_tiles(np.array([1.0, -2.0])))
        False
    """
    bits = ir.IntType(LANES)
    return [builder.icmp_unsigned("==", builder.bitcast(*mask, bits), bits(2**LANES - 1))]


@_define(returns=types.float32)
def sum_of_lanes(builder: Any, a: Parts) -> Parts:
    """`sum_of_lanes(a)` adds up 16 real lanes, by halves, so that all processors round alike."""
    (total,) = a
    for half in (8, 4, 2, 1):
        indices = ir.VectorType(ir.IntType(32), half)
        low, high = (indices(list(range(first, first + half))) for first in (0, half))
        total = builder.fadd(*(builder.shuffle_vector(total, total, part) for part in (low, high)))
    return [builder.extract_element(total, ir.IntType(32)(0))]


@_define()
def as_exponent(builder: Any, a: Parts) -> Parts:
    """`as_exponent(a)` returns the float32 whose sign and exponent are the last 9 bits of `a`."""
    shifted = builder.shl(builder.bitcast(*a, _INTEGERS), _INTEGERS([23] * LANES))
    return [builder.bitcast(shifted, FLOATS)]


@_define()
def binary_exponent(builder: Any, a: Parts) -> Parts:
    """`binary_exponent(a)` returns floor(log2 a), for positive a."""
    biased = builder.lshr(builder.bitcast(*a, _INTEGERS), _INTEGERS([23] * LANES))
    return [builder.sitofp(builder.sub(biased, _INTEGERS([127] * LANES)), FLOATS)]


@_define()
def inverse_power_of_two(builder: Any, a: Parts) -> Parts:
    """`inverse_power_of_two(a)` returns the 2ⁿ for which 1 ≤ 2ⁿ a < 2, for positive a."""
    exponent = builder.and_(builder.bitcast(*a, _INTEGERS), _INTEGERS([255 << 23] * LANES))
    return [builder.bitcast(builder.sub(_INTEGERS([254 << 23] * LANES), exponent), FLOATS)]


# A wide number 2ⁿ (1 + f) is positive, and has 4 bits more than a float32 for n, and 3 fewer for f.
# Its lane holds the integer 2²⁰ (n + f), so only the next three functions can compute with it.
_WIDE_FRACTION_BITS = 20
_BITS_OF_ONE = 127 << 23


def _integers(value: int) -> Any:
    return _INTEGERS([value] * LANES)


def _wide_as_float(builder: Any, wide: Any) -> Any:
    shifted = builder.shl(wide, _integers(23 - _WIDE_FRACTION_BITS))
    return builder.bitcast(builder.add(shifted, _integers(_BITS_OF_ONE)), FLOATS)


@_define()
def wide_power_of_two(builder: Any, n: Parts) -> Parts:
    """`wide_power_of_two(n)` returns 2ⁿ as a wide number, for a whole n between ±2047."""
    shifted = builder.shl(builder.fptosi(*n, _INTEGERS), _integers(_WIDE_FRACTION_BITS))
    return [builder.bitcast(shifted, FLOATS)]


@_define()
def wide_product(builder: Any, wide: Parts, factor: Parts) -> Parts:
    """`wide_product(wide, factor)` returns a wide number times a float32 between 2⁻¹²⁶ and 2¹²⁶."""
    bits, dropped = builder.bitcast(*wide, _INTEGERS), 23 - _WIDE_FRACTION_BITS
    fraction = builder.and_(bits, _integers(2**_WIDE_FRACTION_BITS - 1))
    product = builder.bitcast(builder.fmul(_wide_as_float(builder, fraction), *factor), _INTEGERS)
    rounded = builder.add(product, _integers(2 ** (dropped - 1) - _BITS_OF_ONE))
    total = builder.add(builder.sub(bits, fraction), builder.ashr(rounded, _integers(dropped)))
    return [builder.bitcast(total, FLOATS)]


@_define()
def narrowed(builder: Any, wide: Parts) -> Parts:
    """`narrowed(wide)` returns a wide number as a float32, which saturates at 2⁻⁸⁷ and 2⁸⁷."""
    bits = builder.bitcast(*wide, _INTEGERS)
    for beyond, exponent in ((">", 87), ("<", -87)):
        limit = _integers(exponent << _WIDE_FRACTION_BITS)
        bits = builder.select(builder.icmp_signed(beyond, bits, limit), limit, bits)
    return [_wide_as_float(builder, bits)]
