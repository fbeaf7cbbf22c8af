"""The kernel that sums, over draws of the fading, what each combiner passes of each user.

Each lane holds one draw. A *link* is a pair of an AP and a user that it serves, and a *row* is a
user whom some AP serves. The kernel makes all APs' estimates of four users at a time. They stay in
the cache while each row adds up its links' responses to them, in registers.
"""

from typing import Any, NamedTuple

import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.dsp.user_centric.clusters import Drop
from cellfree.dsp.user_centric.combiners_kernel import add_four, row_times
from cellfree.simd.compiler import compile_on_call, inline
from cellfree.simd.functions import add_product, power
from cellfree.simd.tiles import LANES, pack_tiles, unpack_complex_tiles, unpack_tiles, zero_tiles
from cellfree.simd.values import Lanes, conj, lanes
from cellfree.simd.views import View, complex_view, real_view


class Sums(NamedTuple):
    """Weighted sums over the draws. The response of row k to user i is g_ki = Σ_l v_klᴴ ĥ_il.

    Attributes:
        response: [rows, users]: of g_ki if i has the pilot of k, and otherwise 0.
        power: [rows, users]: of |g_ki|².
        power_apart: [rows, users]: of Σ_l |v_klᴴ ĥ_il|².
        own_by_link: [links]: of v_klᴴ ĥ_kl.
        covariance: [links, n, n]: of the conjugate of v_kl v_klᴴ, or of its trace if n is 1.
    """

    response: Complex
    power: Real
    power_apart: Real
    own_by_link: Complex
    covariance: Complex


def sum_responses(
    drop: Drop, white: Real, combiners: Real, weights: Real
) -> tuple[Sums, Complex, Real]:
    """Apply the combiners of some draws to those draws' estimates.

    Args:
        drop: The statistics.
        white: Complex tiles [blocks, APs, pilots, antennas]: the white draws.
        combiners: Complex tiles [blocks, links, antennas].
        weights: [draws]: each draw's weight in the sums.

    Returns:
        The sums; each draw's g_kk, [draws, rows]; and the denominator of its SINR, in that shape.
    """
    link_aps, link_users = drop.links
    rows, users, size = len(drop.served), len(drop.pilots), drop.root.shape[-1]
    response, own_by_link = zero_tiles(rows, users, 2), zero_tiles(len(link_aps), 2)
    powers, apart = zero_tiles(rows, users), zero_tiles(rows, users)
    covariance = zero_tiles(len(link_aps), size, size, 2)
    own, disturbance = zero_tiles(len(white), rows, 2), zero_tiles(len(white), rows)
    by_row = np.argsort(link_users, kind="stable")
    _kernel(
        white,
        combiners,
        pack_tiles(weights),
        np.searchsorted(link_users[by_row], np.append(drop.served, users)),
        by_row,
        link_aps[by_row],
        np.argsort(drop.pilots, kind="stable"),
        drop.served,
        np.ascontiguousarray(drop.pilots, np.int64),
        np.ascontiguousarray(drop.root.swapaxes(0, 1), np.complex64),
        np.ascontiguousarray(drop.disturbance, np.complex64),
        np.ascontiguousarray(drop.sent_power, np.float32),
        response,
        powers,
        apart,
        own_by_link,
        covariance,
        own,
        disturbance,
        zero_tiles(len(drop.serves), 4, drop.antennas, 2),
        zero_tiles(len(link_aps), drop.antennas, 2),
    )
    sums = Sums(
        response=_complex_sum(response),
        power=_real_sum(powers),
        power_apart=_real_sum(apart),
        own_by_link=_complex_sum(own_by_link),
        covariance=_complex_sum(covariance),
    )
    return (
        sums,
        unpack_complex_tiles(own, len(weights)).astype(complex),
        unpack_tiles(disturbance, len(weights)).astype(float),
    )


def _real_sum(tiles: Real) -> Real:
    """Add up the lanes, by a product, which is much faster than `sum` over so short an axis."""
    total = tiles.reshape(-1, LANES) @ np.ones(LANES, np.float32)
    return np.asarray(total, float).reshape(tiles.shape[:-1])


def _complex_sum(tiles: Real) -> Complex:
    return np.asarray(_real_sum(tiles).view(complex)[..., 0])


@inline
def _inner(left: View, right: View) -> Lanes:
    """Return leftᴴ right."""
    total = lanes(0j)
    for antenna in range(len(left)):
        total = add_product(total, conj(left[antenna]), right[antenna])
    return total


@inline
def _quadratic_form(matrix: Complex, vector: View) -> Lanes:
    """Return vᴴ Z v, for a Hermitian matrix Z."""
    total = lanes(0j)
    for antenna in range(len(vector)):
        total = add_product(total, conj(vector[antenna]), row_times(matrix, antenna, vector, 0))
    return total.real


@inline
def _add_covariance(covariance: View, vector: View, weight: Lanes) -> None:
    if len(covariance) == 1:
        covariance[0, 0] += weight * _inner(vector, vector)
        return
    for m in range(len(vector)):
        weighted = weight * conj(vector[m])
        for n in range(len(vector)):
            covariance[m, n] = add_product(covariance[m, n], weighted, vector[n])


@inline
def _add_link(sums: Any, combiner: View, estimates: View) -> Any:
    """Add a link's responses to four users: to their conjugates' totals, and to their powers'."""
    zero = lanes(0j)
    parts = (zero, zero, zero, zero)
    for antenna in range(len(combiner)):
        parts = add_four(parts, combiner[antenna], estimates, 0, antenna)
    totals, apart = sums
    return (
        (totals[0] + parts[0], totals[1] + parts[1], totals[2] + parts[2], totals[3] + parts[3]),
        (
            apart[0] + power(parts[0]),
            apart[1] + power(parts[1]),
            apart[2] + power(parts[2]),
            apart[3] + power(parts[3]),
        ),
    )


@inline
def _shape(root: Complex, draw: View, estimate: View) -> None:
    for antenna in range(len(draw)):
        estimate[antenna] = row_times(root, antenna, draw, 0)


@compile_on_call
def _kernel(
    white_tiles: Real,
    combiner_tiles: Real,
    weight_tiles: Real,
    first_places: Integers,  # [rows + 1]: where each row begins in the next two
    links: Integers,  # the links, sorted by row
    aps: Integers,  # their APs
    by_pilot: Integers,  # the users, sorted so that neighbours read the same draws
    row_users: Integers,
    pilots: Integers,
    root: Complex,  # [users, APs, n, n]
    noise_and_errors: Complex,
    sent_power: Real,
    response_tiles: Real,  # this and the next four receive the fields of `Sums`
    power_tiles: Real,
    apart_tiles: Real,
    own_by_link_tiles: Real,
    covariance_tiles: Real,
    own_tiles: Real,  # receives each draw's g_kk
    disturbance_tiles: Real,  # receives each draw's denominator
    estimate_tiles: Real,  # working memory for all APs' estimates of four users
    sorted_tiles: Real,  # working memory for one block's combiners, sorted by row
) -> None:
    white, combiners = complex_view(white_tiles), complex_view(sorted_tiles)
    estimates, own_by_link = complex_view(estimate_tiles), complex_view(own_by_link_tiles)
    zero, real_zero = lanes(0j), lanes(0.0)
    for block in range(len(white)):
        weight, disturbance = real_view(weight_tiles)[block], real_view(disturbance_tiles)[block]
        for row in range(len(row_users)):
            user = row_users[row]
            for place in range(first_places[row], first_places[row + 1]):
                link, ap, combiner = links[place], aps[place], combiners[place]
                for antenna in range(len(combiner)):
                    combiner[antenna] = complex_view(combiner_tiles)[block, link, antenna]
                _shape(root[user, ap], white[block, ap, pilots[user]], estimates[0, 0])
                own_by_link[link] += weight * _inner(combiner, estimates[0, 0])
                disturbance[row] += _quadratic_form(noise_and_errors[ap], combiner)
                _add_covariance(complex_view(covariance_tiles)[link], combiner, weight)
        for first in range(0, len(pilots), 4):
            count = min(4, len(pilots) - first)
            for ap in range(len(estimates)):
                for step in range(count):
                    user = by_pilot[first + step]
                    _shape(root[user, ap], white[block, ap, pilots[user]], estimates[ap, step])
            for row in range(len(row_users)):
                sums = (zero, zero, zero, zero), (real_zero, real_zero, real_zero, real_zero)
                for place in range(first_places[row], first_places[row + 1]):
                    sums = _add_link(sums, combiners[place], estimates[aps[place]])
                for step in range(count):
                    user, total = by_pilot[first + step], conj(sums[0][step])
                    real_view(apart_tiles)[row, user] += weight * sums[1][step]
                    real_view(power_tiles)[row, user] += weight * power(total)
                    if pilots[user] == pilots[row_users[row]]:
                        complex_view(response_tiles)[row, user] += weight * total
                    if user == row_users[row]:
                        complex_view(own_tiles)[block, row] = total
                    else:
                        disturbance[row] += sent_power[user] * power(total)
