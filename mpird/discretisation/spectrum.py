"""Where transport puts the eigenvalues, cell by cell, from each rate's frozen coefficients.

Each species' lie about the curve that a wave traces as its phase p between cells goes from 0 to pi:

    -decay sin²(p / 2)  +  i (drift sin(p) + rotation sin²(p / 2))

Advection gives drift; cross terms such as Ginzburg and Landau's give rotation. Species are coupled pair by
pair, through products of coefficients, which are the same in any units.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Generic, NamedTuple, TypeVar

from mpird.case.model import Grid
from mpird.equations.linearisation import Derivative
from mpird.expressions.derivatives import ZERO
from mpird.expressions.intervals import greater, over
from mpird.expressions.tree import Expression, apply

Rate = TypeVar("Rate", float, Expression)
Coefficients = Sequence[Mapping[Derivative, Expression]]
"""For each species' rate."""

# The most that the lattice's derivative of each order gives a wave of amplitude 1, for cells of width 1.
# The key is `grid.order`.
_LARGEST = {2: (1.0, 1.0, 4.0, 2.6, 16.0), 4: (1.0, 1.38, 16 / 3, 5.0, 256 / 9)}


class Spectrum(NamedTuple, Generic[Rate]):
    decay: Rate
    drift: Rate
    rotation: Rate


def _times(one: Expression, other: Expression) -> Expression:
    return ZERO if ZERO in (one, other) else one * other


def _size(grid: Grid, key: Derivative) -> float:
    counts = zip(key[1:], grid.spacing, strict=False)
    return math.prod(
        (math.pi**n if grid.stencil.spectral else _LARGEST[grid.order][n]) / spacing**n
        for n, spacing in counts
    )


class _Entry(NamedTuple):
    """What one species does to another's rate, in the shortest waves."""

    even: Expression
    """With its sign."""
    mixed: Expression
    odd: Expression


def _entry(grid: Grid, coefficients: Mapping[Derivative, Expression], species: int) -> _Entry:
    even = mixed = odd = ZERO
    for key, coefficient in coefficients.items():
        if key.species != species:
            continue
        if key.order % 2:
            odd = odd + _size(grid, key) * apply("abs", coefficient)
        elif any(count % 2 for count in key[1:]):
            mixed = mixed + _size(grid, key) * apply("abs", coefficient)
        else:
            even = even + (-1) ** (key.order // 2) * _size(grid, key) * coefficient
    return _Entry(even, mixed, odd)


def spectra(
    grid: Grid, transport: Coefficients, jacobian: Sequence[Sequence[Expression]]
) -> list[Spectrum[Expression]]:
    """The reactions' `jacobian` counts only where it closes a loop with transport, as in a wave equation."""
    count = len(transport)
    entries = [[_entry(grid, row, species) for species in range(count)] for row in transport]
    own = [entries[index][index] for index in range(count)]
    decays, drifts = [greater(-each.even, 0) + each.mixed for each in own], [each.odd for each in own]
    rotations = [ZERO] * count
    for i, j in combinations(range(count), 2):
        there, back = entries[i][j], entries[j][i]
        loop = _times(there.even, back.even + jacobian[j][i]) + _times(jacobian[i][j], back.even)
        sizes = [apply("abs", each) for each in (there.even + jacobian[i][j], back.even + jacobian[j][i])]
        odd_loop = _times(there.odd, back.odd + sizes[1]) + _times(sizes[0], back.odd)
        gap = (own[i].even - own[j].even) / 2
        square = ZERO if loop is ZERO else gap * gap + loop
        for index in (i, j):
            spread = (
                ZERO if loop is ZERO else greater(apply("sqrt", greater(square, 0)) - apply("abs", gap), 0)
            )
            decays[index] = decays[index] + spread + apply("sqrt", _times(there.mixed, back.mixed))
            rotations[index] = rotations[index] + apply("sqrt", greater(-square, 0))
            drifts[index] = drifts[index] + apply("sqrt", odd_loop)
    return list(map(Spectrum, decays, drifts, rotations))


def axis_decay(
    grid: Grid, coefficients: Mapping[Derivative, Expression], species: int, axis: int
) -> Expression:
    """How fast a species damps its own shortest wave along one axis."""
    along = {key: each for key, each in coefficients.items() if key.order == key[1 + axis] > 0}
    return -_entry(grid, along, species).even


def second_order_decay(grid: Grid, coefficients: Mapping[Derivative, Expression], species: int) -> Expression:
    """How fast a species' own second derivatives damp its shortest wave."""
    return -_entry(grid, {key: each for key, each in coefficients.items() if key.order == 2}, species).even


def backward_growth(grid: Grid, transport: Coefficients) -> list[Expression]:
    """For each species, how fast its highest derivatives make the shortest waves grow: ill-posedness."""
    orders = [max((key.order for key in row if key.order % 2 == 0), default=0) for row in transport]
    tops = [
        {key: each for key, each in row.items() if key.order == order > 0}
        for row, order in zip(transport, orders, strict=True)
    ]
    entries = [[_entry(grid, row, species).even for species in range(len(tops))] for row in tops]
    growths = []
    for i, row in enumerate(tops):
        partners = [j for j in range(len(tops)) if j != i and ZERO not in (entries[i][j], entries[j][i])]
        if not partners:
            planes = (_plane_growth(grid, row, i, *pair) for pair in combinations(range(len(grid.cells)), 2))
            growths.append(over("max", planes))
            continue
        # Cross diffusion can make up for a species' own, so the pair is judged, if it is just a pair.
        j = partners[0]
        others = sum(ZERO not in (entries[j][k], entries[k][j]) for k in range(len(tops)) if k != j)
        alone = len(partners) == others == 1 and orders[i] == orders[j]
        pair = _top_eigenvalue(entries[i][i], entries[j][j], 4 * entries[i][j] * entries[j][i])
        growths.append(pair if alone else ZERO)
    return growths


def _plane_growth(grid: Grid, row: Mapping[Derivative, Expression], species: int, *axes: int) -> Expression:
    """Of the shortest waves in the plane of two axes."""
    own = Derivative(species)
    size = math.sqrt(math.prod(_size(grid, own.raised(axis, 2)) for axis in axes))
    mixed = row.get(own.raised(axes[0]).raised(axes[1]), ZERO) * size
    one, other = (-axis_decay(grid, row, species, axis) for axis in axes)
    return _top_eigenvalue(one, other, _times(mixed, mixed))


def _top_eigenvalue(one: Expression, other: Expression, coupling: Expression) -> Expression:
    """Its real part, for a matrix with this diagonal, and four times the product of the other two entries."""
    return (one + other + apply("sqrt", greater((one - other) * (one - other) + coupling, 0))) / 2
