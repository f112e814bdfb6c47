"""Transport on a small periodic lattice: its nonlinear terms in a frame, and whether waves are its modes."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from mpird.arrays import Array
from mpird.case.model import SIDES, Case
from mpird.discretisation.boundaries import condition
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.discretisation.stencils import FIVE_POINT
from mpird.equations.waves import LIMITER
from postprocess.measures.transforms import lattice_axes, transform
from postprocess.medium.linearisation import limits_noise
from postprocess.theory.linearisation import Linearisation

MARGIN = 2
"""The reach of a fourth derivative, in cells."""
SMALL = 1 / 16
"""The share of a departure that stands for its linear limit."""
_periodic_rates: WeakKeyDictionary[Linearisation, dict[tuple[int, int], LatticeRates]] = WeakKeyDictionary()


def _resized(case: Case, cells: tuple[int, int]) -> Case:
    size = cells[0] * case.grid.spacing[0], cells[1] * case.grid.spacing[1]
    grid = replace(case.grid, cells=cells, size=size, stencil=FIVE_POINT, dealias=False)
    return replace(case, grid=grid, precision="float64")


def lattice_obstacle(theory: Linearisation) -> str | None:
    """Why the lattice's own rates do not act on each faint wave as its matrix does, if they do not."""
    grid = theory.case.grid
    if grid.stencil.spectral:
        return None
    case = _resized(theory.case, (min(grid.cells[0], 7), min(grid.cells[1], 6)))
    rates, axes = LatticeRates(case, quiet_rates(case)), lattice_axes(case.grid, 1, case.species[0])
    state = np.repeat(theory.state, rates.inside.size)
    if limits_noise(case, rates, state):
        return LIMITER
    if all(grid.periodic[: grid.dimensions]):
        return None
    jacobian = rates.jacobian(state)
    matrices = theory.waves.rate(axes[0].wavenumbers, axes[1].wavenumbers[:, None])
    field = np.random.default_rng(0).normal(size=rates.inside.shape)
    for index, unit in enumerate(np.eye(len(theory.state))):
        found = transform(rates.fields(jacobian @ np.outer(unit, field).ravel()), axes)
        expected = np.moveaxis(matrices[..., index], -1, 0) * transform(field, axes)
        sizes = np.abs(expected).max(axis=(1, 2), keepdims=True)
        if (np.abs(found - expected) > 1e-6 * sizes + 1e-12 * sizes.max()).any():
            return "waves are not the modes of this transport between walls"
    return None


def _padded(case: Case, departure: Array) -> Array:
    """With a margin that wraps round a whole periodic axis, and is a mirror image at any other edge."""
    for axis in range(case.grid.dimensions):
        lines = np.moveaxis(departure, -1 - axis, 0)
        whole = len(lines) == case.grid.cells[axis]
        widths = [(MARGIN, MARGIN), (0, 0), (0, 0)]
        lines = np.pad(lines, widths, "wrap" if whole and case.grid.periodic[axis] else "symmetric")
        for side, margin in zip(SIDES[axis], (lines[:MARGIN], lines[-MARGIN:]), strict=True):
            if whole and condition(case.species[0], side).holds:
                margin *= -1
        departure = np.moveaxis(lines, 0, -1 - axis)
    return departure


def linear_and_rest(theory: Linearisation, departure: Array) -> tuple[Array, Array]:
    """The linear and the nonlinear part of the whole rates, each [species, y, x].

    They only size an uncertainty, so differences serve for the spectral stencil too.
    """
    padded = _padded(theory.case, departure)
    cells, known = (padded.shape[2], padded.shape[1]), _periodic_rates.setdefault(theory, {})
    if cells not in known:
        case = _resized(theory.case, cells)
        species = tuple(replace(each, walls={}) for each in case.species)
        case = replace(case, grid=replace(case.grid, periodic=(True, True)), species=species)
        known[cells] = LatticeRates(case, quiet_rates(case))
    rates, state = known[cells], theory.state[:, None, None]
    with np.errstate(all="ignore"):
        still, small, whole = (
            rates.fields(rates(rates.vector(state + share * padded))) for share in (0, SMALL, 1)
        )
        rest = (whole - still - (small - still) / SMALL) / (1 - SMALL)
    rows = slice(MARGIN, -MARGIN) if theory.case.grid.dimensions == 2 else slice(None)
    return (whole - still - rest)[:, rows, MARGIN:-MARGIN], rest[:, rows, MARGIN:-MARGIN]
