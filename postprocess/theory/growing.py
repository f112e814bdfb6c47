"""When each mode of a growing shape turns unstable, with the shape held still at each time.

The modes are the Laplacian's. As the shape grows, each one's wavenumber sweeps through the unstable band of
the uniform state, which the mean rate of dilution moves a little. It is the quasi-static approximation.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case, Formula
from mpird.discretisation.geometry import cell_volume, occupied
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates
from mpird.discretisation.numpy_sampling import sample
from mpird.discretisation.placement import in_cell
from mpird.equations.steady import Kinetics
from mpird.equations.system import whole_system
from mpird.equations.waves import wave_coefficients
from mpird.expressions.tree import leaf, number, substitute
from mpird.expressions.vectors import at_uniform_state
from postprocess.theory.dispersion import Dispersion
from postprocess.theory.states import varying_medium, wave_obstacle

CELLS, MODES = 800, 40
"""The Laplacian is taken on at most about so many cells, which resolve so many modes."""
SHAPES, TIMES = 13, 1001
"""It is worked out at a few times, and interpolated to many."""


def growing_modes(case: Case, flat: Case, state: Array) -> list[dict[str, Any]] | None:
    """Those that are ever unstable, about a uniform state of the `flattened` case. None if it cannot tell."""
    if not (case.grid.metric.grows and flat.grid.metric.is_flat) or varying_medium(flat) or case.constrained:
        return None
    system = whole_system(flat)
    unmasked, mask = replace(flat, grid=replace(flat.grid, mask=None)), case.grid.mask
    far = any("far" in each.rate.needs for each in system.equations)
    if wave_obstacle(unmasked) or far or (mask and "file" in mask.expression.needs):
        return None
    few, times = (np.linspace(0, case.time.end, count) for count in (SHAPES, TIMES))
    squares, dilutions = _laplacian(case, few)
    wavenumbers = np.exp([np.interp(times, few, np.log(each) / 2) for each in squares.T])
    diluted = [
        at_uniform_state(each.rate) - leaf("parameter", "dilution") * each.own for each in system.equations
    ]
    kinetics = Kinetics(case.names, diluted, ["dilution"])
    points = np.column_stack([np.tile(state, (TIMES, 1)), np.interp(times, few, dilutions)])
    if not np.isfinite(points := kinetics.solve(points)).all():
        return None
    terms = wave_coefficients(system, points, kinetics(points)[1])
    dispersion = Dispersion.of(flat.grid, terms, np.eye(3)[0])
    # Modes that symmetry makes alike, as on a sphere, count as one.
    firsts = np.flatnonzero(np.abs(np.diff(np.log(wavenumbers), axis=0, prepend=np.inf)).max(axis=1) > 0.02)
    found, counts = [], np.diff(firsts, append=len(wavenumbers))
    for mode, (first, copies) in enumerate(zip(firsts, counts, strict=True), 1):
        grows = dispersion.growth(wavenumbers[first]) > 0
        switches = np.flatnonzero(np.diff(grows, prepend=False, append=False))
        if switches.size:
            spans = np.clip((switches - 0.5) * times[1], 0, case.time.end).reshape(-1, 2)
            found.append({"mode": mode, "copies": copies, "q": wavenumbers[first, 0], "unstable": spans})
    return found


def _laplacian(case: Case, times: Array) -> tuple[Array, Array]:
    """[time, mode]: the least q² but zero, between the first species' walls; and the mean dilution."""
    share = min(1, (CELLS / math.prod(case.grid.cells)) ** (1 / case.grid.dimensions))
    cells = tuple(min(each, 2 * math.ceil(each * share / 2)) for each in case.grid.cells)
    one, zero = (Formula("diffusion", "", number(each), number(each)) for each in (1, 0))
    probe = replace(case.species[0], diffusion=(one,) * len(cells), reaction=zero, rate=None)
    case = replace(case, species=(probe,), grid=replace(case.grid, cells=cells, order=2))
    scheme, squares, dilutions = quiet_rates(case), [], []
    trees = [occupied(case), cell_volume(case), in_cell(case, case.grid.metric.dilation)]
    for time in times:
        still = scheme.with_trees([substitute(each, {leaf("t"): number(time)}.get) for each in scheme.trees])
        inside, *fields = sample(case, trees, *map(range, cells), time=time)
        volumes, dilution = (each[inside != 0] for each in fields)
        matrix = LatticeRates(case, still).jacobian(0 * volumes).toarray() + np.diag(dilution)
        # Weighted by the volumes, it is symmetric.
        values = np.linalg.eigvalsh(-matrix * np.sqrt(volumes[:, None] / volumes))
        squares.append(values[values > 1e-12 * values[-1]][: min(MODES, len(values) // 4)])
        dilutions.append(np.average(dilution, weights=volumes))
    return np.array(squares), np.array(dilutions)
