"""Several runs of one problem, stepped side by side and compared. Everything here is collective."""

import math
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.case.model import AXIS_AND_SIDE, Case
from mpird.case.resampling import Blend, linear, resampled
from mpird.case.symbols import spelt_out
from mpird.driver.runner import create_simulation
from mpird.driver.simulation import Simulation
from mpird.driver.stopping import Watch
from mpird.equations.system import System
from mpird.errors import Stopped
from mpird.expressions.parser import parse
from mpird.expressions.tree import leaf
from mpird.lattice.communicator import Communicator
from mpird.steppers.evaluation import Evaluation

MOMENTS = 24
"""The runs are compared this many times."""
UNRELATED = 0.25
"""Runs that differ by this share of the contrast hold different patterns, and no error can be given."""
EITHER: list[Blend] = [lambda *both: np.minimum(*both[:2]), lambda *both: np.maximum(*both[:2])]
STATISTICS = {
    "mean": "mean(u)",
    "deviation": "sqrt(mean((u - mean(u))^2))",
    "wavelength": "2 * pi * sqrt(mean((u - mean(u))^2) / mean(dot(grad(u), grad(u))))",
}


@dataclass
class Difference:
    """Between one run and the next, which is finer."""

    share: float = 0.0
    """The largest at the latest moment, of its species' contrast."""
    since: float | None = None
    """The last time at which they were related, if they no longer are."""
    statistics: list[list[dict[str, float]]] = field(default_factory=list)
    """Of both runs, at each moment after that."""
    contrasts: dict[int, float] = field(default_factory=dict)
    """Each species' largest so far."""

    def update(self, coarse: Simulation, fine: Simulation, before: float) -> None:
        shares, gaps = zip(*(self._of(coarse, fine, at) for at in range(len(coarse.values))), strict=True)
        self.share = max(shares)
        if max(gaps) > UNRELATED or any(each.noise for each in coarse.case.species):
            self.since = before if self.since is None else self.since
            self.statistics.append([_statistics(coarse), _statistics(fine)])
        else:
            self.since, self.statistics = None, []

    def averages(self) -> dict[str, dict[str, float]]:
        """Of each statistic that has a value, over the later half of those moments."""
        late, found = self.statistics[len(self.statistics) // 2 :], {}
        for name in late[0][0]:
            if np.isfinite(values := np.array([[each[name] for each in pair] for pair in late])).all():
                run, finer = values.mean(axis=0).tolist()
                found[name] = {"run": run, "finer": finer, "scatter": float(values.std(axis=0).max())}
        return found

    def _of(self, coarse: Simulation, fine: Simulation, species: int) -> tuple[float, float]:
        """One species' share, and the same without an offset that leaves the pattern as it is."""
        own, other, source = _present(coarse, species), _present(fine, species), fine.case.grid
        if wall := coarse.case.species[species].on:
            other[...] = np.fmax.reduce(other, -1 - AXIS_AND_SIDE[wall][0], keepdims=True)
        index = [np.array(span) for span in coarse.block.spans[::-1]]
        # A species that does not spread keeps its jumps, and at one the value on either side is right.
        spreads = coarse.current.derived(System).equations[species].moves
        bounds = [
            resampled(partial(_fetch, fine, other), index, source, coarse.case.grid, blend)
            for blend in ([linear] if spreads else EITHER)
        ]
        error = own - np.clip(own, bounds[0], bounds[-1])
        ends = [np.fmax.reduce(each, None, initial=-np.inf) for each in (own, -own, error, -error)]
        high, low, over, under = coarse.comm.maxima(list(map(float, ends)))
        contrast, size, largest = high + low, max(high, low), max(over, under, 0.0)
        peak = self.contrasts[species] = max(contrast, self.contrasts.get(species, 0.0))
        # A field that is uniform, or whose pattern has died away, is judged by its size.
        if contrast <= max(size * math.sqrt(np.finfo(coarse.case.precision).eps), 1e-6 * peak):
            contrast = max(size, peak, largest, sys.float_info.min)
        return largest / contrast, max((over + under) / 2 / contrast, largest / max(size, contrast))


def compare(
    cases: Sequence[Case], comm: Communicator, watch: Watch, halving: bool = False
) -> list[Difference]:
    """With `halving`, the first case takes the steps of its own run, and the second lands between them."""
    with ExitStack() as stack:
        runs = [stack.enter_context(create_simulation(case, comm)) for case in cases]
        for run in runs:
            run.start()
        differences, (first, second, *_) = [Difference() for _ in runs[1:]], runs
        for moment in np.linspace(0, cases[-1].time.end, MOMENTS + 1)[1:].tolist():
            before = first.clock.time
            while halving and not (first.finished or first.reached(moment)):
                start = first.clock.time
                first.advance(first.next_frame_time, 1)
                for time in (start + first.clock.time) / 2, first.clock.time:
                    _advance(second, time, watch)
            for run in runs:
                _advance(run, moment if run is first else first.clock.time, watch)
            for difference, pair in zip(differences, pairwise(runs), strict=True):
                difference.update(*pair, before)
    return differences


def _advance(run: Simulation, until: float, watch: Watch) -> None:
    while not (run.finished or run.reached(until)):
        run.advance(until, 4 * run.plan.halo_depth if run.case.time.adaptive else 256)
        if reason := run.comm.combine(watch.reason(1.0), max):
            raise Stopped(f"stopped by {reason} while verifying; the run itself is complete")


def _present(run: Simulation, species: int) -> Array:
    """A copy in float64, with NaN in the cells that do not hold the species."""
    cells = run.occupied(run.case.names[species])
    return np.where(cells is None or cells, run.values[species].astype(float), np.nan)


def _fetch(run: Simulation, values: Array, *index: Array) -> Array:
    """The lattice's values at these planes, rows and columns, from the ranks whose blocks have them."""

    def held(cells: Sequence[Array], rank: int) -> list[Array]:
        spans = replace(run.block, rank=rank).spans[::-1]
        return [(each >= span.start) & (each < span.stop) for each, span in zip(cells, spans, strict=True)]

    def part(cells: Sequence[Array]) -> Array:
        axes = zip(cells, held(cells, run.comm.rank), run.block.window, strict=True)
        return np.asarray(values[np.ix_(*(each[own] - cut.start for each, own, cut in axes))])

    found, wanted = np.empty([len(each) for each in index]), run.comm.exchange([index] * run.comm.size)
    for rank, each in enumerate(run.comm.exchange(list(map(part, wanted)))):
        found[np.ix_(*held(index, rank))] = each
    return found


def _statistics(run: Simulation) -> dict[str, Any]:
    grid, trees = run.case.grid, {}
    for name, (kind, text) in product(run.case.names, STATISTICS.items()):
        typed = parse(text, {"u": leaf("species", name)}, "")
        trees[f"{kind} of {name}"] = spelt_out(typed, {}, grid.metric, grid.box)
    with closing(Evaluation(run.current, run.comm, run.block, list(trees.values()))) as evaluation:
        return dict(zip(trees, evaluation(run.values, run.clock.time), strict=True))
