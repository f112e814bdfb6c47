"""The fastest decay by diffusion, which limits explicit steps, and the check that it is nowhere negative."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from mpird.arrays import pieces
from mpird.case.model import Case
from mpird.discretisation.placement import INDEX
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.discretisation.spectral_bound import diffusion_bounds
from mpird.equations.system import Equation
from mpird.errors import InputError
from mpird.expressions.derivatives import ZERO
from mpird.expressions.intervals import enclose
from mpird.expressions.tree import apply
from mpird.expressions.variation import STEP, TIME
from mpird.kernels.sampling import Sampler
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.terms import Maxima

MOST_HALVINGS = 2000
"""Of spans of time, in the search for an extreme of diffusion."""
PEAK_ACCURACY = 1e-3


def _branch_and_bound(
    end: float, bound: Callable[[float, float], float], enough: Callable[[], float]
) -> None:
    """Halve the span of time with the highest `bound`, until none is above `enough`.

    `bound(start, stop)` is also called at single instants, and that is where the caller learns true values.
    """
    waiting = [(-bound(0.0, end), end, 0.0)]
    for _ in range(MOST_HALVINGS):
        if not waiting or -waiting[0][0] <= enough():
            return
        _, width, start = heapq.heappop(waiting)
        middle = start + width / 2
        bound(middle, middle)
        for first in (start, middle) if width > 2**-50 * end else ():
            heapq.heappush(waiting, (-bound(first, first + width / 2), width / 2, first))


def fastest_decay(case: Case, equation: Equation, comm: Communicator, block: Block) -> float:
    """Collective. Over the lattice and the run. Interval arithmetic shows at which times to look."""
    total, least = diffusion_bounds(case, equation)
    if equation.constant_diffusion is not None:
        return max(0.0, float(total.value))
    bounds = enclose([total, least], {TIME: STEP})
    spans = [
        span if kind in total.needs else range(1) for span, kind in zip(block.spans, INDEX, strict=False)
    ]
    # Diffusion that only touches zero as time passes may round to just below it.
    rounding = 1e-13 * min(case.grid.spacing[: case.grid.dimensions]) ** 2 * ("t" in total.needs)
    fastest, subject = 0.0, "backward diffusion is ill-posed: D " * bool(equation.species.rate)

    def extremes(start: float, stop: float) -> list[float]:
        nonlocal fastest
        found = [0.0, 0.0]
        with comm.together():
            for piece in pieces(*map(len, spans[::-1])):
                part = [span[each] for span, each in zip(spans, piece[::-1], strict=True)]
                totals, lowest = np.empty((2, *map(len, part[::-1])))
                sampler.fill([totals, lowest], *part, time=start, dt=stop - start)
                bad = ~((lowest >= -rounding * fastest) & np.isfinite(totals))
                if start == stop and bad.any():
                    at = tuple(np.argwhere(bad)[0])
                    value = totals[at] if lowest[at] >= 0 else lowest[at]
                    place = case.grid.describe_cell(
                        *(span[i] for span, i in zip(part, at[::-1], strict=True))
                    )
                    raise InputError(
                        f"{equation.key}: {subject}must be finite and not negative, but is "
                        f"{value:.6g} on a face of {place} at t = {start:.10g}"
                    )
                both = np.nan_to_num([totals.max(), -lowest.min()], nan=math.inf, posinf=math.inf)
                found = np.maximum(found, both).tolist()
        found = comm.maxima(found)
        fastest = max(fastest, found[0]) if start == stop else fastest
        return found

    with comm.together():
        sampler = Sampler(case, [bounds[total].high, bounds[least].low])
    with sampler:
        extremes(0.0, 0.0)
        if "t" in total.needs:
            end = case.time.end
            _branch_and_bound(end, lambda *span: extremes(*span)[0], lambda: fastest * (1 + PEAK_ACCURACY))
            extremes(end, end)
            _branch_and_bound(end, lambda *span: extremes(*span)[1], lambda: rounding * fastest)
    return fastest


def moving_decays(case: Case, comm: Communicator, block: Block) -> Maxima | None:
    """Bounds on each species' decay during one step, if some diffusion changes in time. Collective."""
    discretisation = semidiscretise(case)
    totals = [
        discretisation.medium.hoist(diffusion_bounds(case, each)[0]) for each in discretisation.equations
    ]
    bounds = enclose(totals, {TIME: STEP})
    highest = [bounds[total].high if "t" in total.needs else ZERO for total in totals]
    known = [apply("where", apply("less", each, math.inf), each, math.inf) for each in highest]
    return Maxima(discretisation, comm, block, known) if any(each.needs for each in known) else None
