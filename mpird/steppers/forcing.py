"""How far an adaptive step may go without passing over something that the case does in time.

Time is halved, from a power of two past the end, until each *span* hides nothing (see `variation`). So the
spans follow from the case alone, and are the same on any ranks and after a resume. Around a switch the
halving ends at the resolution of time itself, and that last span is an *edge*, which one short step crosses:

    |---------------|-------|-|e|---|-------------------------------|      (t > 0.41) for t up to 1
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from mpird.case.model import AXIS_AND_SIDE, Case
from mpird.discretisation.placement import here, in_cell, initial_values, on_face, wall_face
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.system import System
from mpird.expressions.far import substitute_far, walk_far
from mpird.expressions.intervals import enclose
from mpird.expressions.tree import OPERATOR_KINDS, Expression, apply, walk
from mpird.expressions.variation import STEP, TIME, variation
from mpird.expressions.vectors import POSITION_KINDS, operator_free
from mpird.lattice.blocks import Block
from mpird.lattice.communicator import Communicator
from mpird.steppers.terms import Maxima

EDGE = 2.0**-44
"""The width of an edge, as a share of its time."""
EARLIEST_EDGE = 2.0**-70
"""The same for an edge at t = 0, as a share of the whole run, or of 2^40 if its end is only nominal."""
SPENT = 1e-9
"""A formula that can change by only this share of its range over the whole run has done all it will."""
UNDECIDED_SPANS = 2**12
"""The run is cut at least this finely where bounds cannot settle a switch, as in `min(t, 5) < t`."""


class TimeSpan(NamedTuple):
    start: float
    stop: float
    phase: float = 0.0
    switches: bool = False
    """Some cells switch inside it, each once, which the error estimate will see."""
    edge: bool = False


def _timed_formulas(case: Case) -> Iterator[tuple[Expression, Callable[[Expression], Expression]]]:
    """Each formula that holds t, with the function that places a tree on the lattice where it acts."""
    index = here(case.grid)
    for equation in case.derived(System).equations:
        edge = equation.species.walls.get("mask")
        local = [
            equation.reaction,
            *operator_free(equation.others),
            *([edge.amount.expression] if edge else []),
        ]
        yield from ((each, partial(in_cell, case)) for each in local if "t" in each.needs)
        walls = (each.amount.expression for each in equation.species.walls.values())
        terms = (each.value for each in walk_far([equation.rate, *walls]) if each.kind == "far")
        inner = (each for term in terms for each in operator_free([term.operand, *term.arguments]))
        yield from ((each, partial(in_cell, case)) for each in inner if "t" in each.needs)
        faces = [(equation.diffusion[axis], index, axis) for axis in range(case.grid.dimensions)]
        # Fluxes and a mask's edge are worked out on faces, which a narrow stimulus may only just cover.
        placed = [each for each in local[1:] if each.needs & POSITION_KINDS]
        faces += [(each, index, axis) for each in placed for axis in range(case.grid.dimensions)]
        for side, wall in (each for each in equation.species.walls.items() if each[0] != "mask"):
            axis, end = AXIS_AND_SIDE[side]
            face = wall_face(case, axis, end)
            faces += [(wall.amount.expression, face, axis), (equation.diffusion[axis], face, axis)]
        for formula, face, axis in faces:
            if "t" in formula.needs:
                yield formula, partial(on_face, case, index=face, axis=axis)


def _timed_measures(case: Case) -> Iterator[tuple[Expression, Callable[[Expression], Expression]]]:
    """Likewise the parts of maps and `time.until` that hold only time and place, such as `t > 3`."""
    formulas = filter(None, [case.time.until, *(each.formula for each in case.maps.values())])
    others = {"species", "far", *OPERATOR_KINDS}
    for each in walk((each.expression for each in formulas), lambda each: bool(each.needs & others)):
        if "t" in each.needs and not each.needs & others:
            yield each, partial(in_cell, case)


class LaterForcing:
    """Whether the case still does anything in time, between now and the end. Collective."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        self._end, discretisation, widths = case.time.end, semidiscretise(case), []
        for formula, place in _timed_formulas(case):
            # Whatever the species may be, so their factors are left out.
            parts = walk([formula], lambda each: "species" in each.needs)
            for part in (each for each in parts if "t" in each.needs and "species" not in each.needs):
                low, high = enclose([part], {TIME: STEP})[part]
                width = apply("where", apply("equal", high - low, high - low), high - low, math.inf)
                widths.append(discretisation.medium.hoist(place(width)))
        self._maxima = Maxima(discretisation, comm, block, widths)

    def __call__(self, time: float) -> bool:
        left, whole = (self._maxima(None, at, dt=self._end - at) for at in (time, 0.0))
        return any(
            now > (SPENT * ever if ever < math.inf else 0) for now, ever in zip(left, whole, strict=True)
        )


class Forcing:
    """The limit that a case's dependence on time puts on each step. Collective."""

    def __init__(self, case: Case, comm: Communicator, block: Block, resolution: float = 0.0) -> None:
        """A span as short as `resolution` is an edge."""
        self._root = 2.0 ** math.ceil(math.log2(case.time.end or 1))
        self._resolution = max(resolution, EARLIEST_EDGE * min(self._root, 2.0**40))
        # A species that sets the time of a switch is taken at its initial value. The error norm sees it move.
        trees = [
            place(substitute_far(each, initial_values(case)))
            for formula, place in (*_timed_formulas(case), *_timed_measures(case))
            for each in variation(formula, case.time.tolerance)
        ]
        self._varies, discretisation = any(tree.needs for tree in trees), semidiscretise(case)
        self._maxima = Maxima(discretisation, comm, block, list(map(discretisation.medium.hoist, trees)))
        self._spans: deque[TimeSpan] = deque()
        self._later = self._halve(0.0)

    def reach(self, time: float, wanted: float, most_phase: float = 1.0) -> tuple[float, bool]:
        """The latest end of a step from `time` toward `wanted`, and whether that step crosses an edge."""
        if not self._varies or time >= self._root:
            return wanted, False
        while self._spans and self._spans[0].stop <= time:
            self._spans.popleft()
        if not self._spans or self._spans[0].start > time:
            self._spans.clear()
            self._later = self._halve(time)
        phase, number = 0.0, 0
        while True:
            if number == len(self._spans):
                self._spans.append(next(self._later))
            span = self._spans[number]
            start, pace = max(span.start, time), span.phase / (span.stop - span.start)
            if span.edge:
                return (start, False) if start > time else (span.stop, True)
            stop = min(span.stop, wanted)
            if phase + pace * (stop - start) > most_phase:
                return start + (most_phase - phase) / pace, False
            if stop == wanted or span.switches:
                return stop, False
            phase, number = phase + pace * (stop - start), number + 1

    def _halve(self, time: float) -> Iterator[TimeSpan]:
        """The spans in order, from the one that holds `time`."""
        waiting = [(0.0, self._root)]
        while waiting:
            start, stop = waiting.pop()
            if stop <= time:
                continue
            width, (phase, switches) = stop - start, self._variation(start, stop)
            if max(phase, switches) <= 1:
                yield TimeSpan(start, stop, phase, switches > 0)
            elif width <= max(EDGE * stop, self._resolution):
                yield TimeSpan(start, stop, edge=True)
            elif self._is_undecided(start, stop):
                yield TimeSpan(start, stop, switches=True)
            else:
                waiting += [(start + width / 2, stop), (start, start + width / 2)]

    def _is_undecided(self, start: float, stop: float) -> bool:
        """A true switch is never found at an arbitrary instant."""
        if self._root / (stop - start) not in (UNDECIDED_SPANS, UNDECIDED_SPANS**2):
            return False
        instant = start + (stop - start) * (math.sqrt(5) - 1) / 2
        return max(self._variation(instant, instant * (1 + EDGE))) > 1

    def _variation(self, start: float, stop: float) -> tuple[float, float]:
        found = self._maxima(None, start, dt=stop - start)
        return max(found[::2]), max(found[1::2])
