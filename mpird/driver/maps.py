"""Maps: what happened in each cell, gathered over every step.

A map's formula is reduced to *signals*: the whole of it for an extreme, and for a test, what each of its
comparisons holds against a level. Within a step from 0 to 1, a signal is taken to be the parabola

    g(s) = g(0) + (g(1) - g(0) - c) s + c s^2

that meets, at s = 1/2, the cubic through its last four samples. Its roots and its vertex are then exact.
The cubic's leading coefficient bounds the error, and so limits the next adaptive step.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case, Map
from mpird.discretisation.far import placed
from mpird.discretisation.medium import MediumField
from mpird.discretisation.rewriting import streamline
from mpird.discretisation.scheme import Scheme
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.expressions.far import walk_far
from mpird.expressions.operators import SWITCHES
from mpird.expressions.tree import Expression, apply, leaf, node, number, substitute, walk
from mpird.kernels.pointwise import Pointwise
from mpird.steppers.evaluation import reads_neighbours

Truths = dict[Expression, Expression]
HISTORY = 3
KINKS = {"abs", "min", "max", "hypot", "sqrt"}
"""Where these or a switch act, no step is short enough for a cubic, so they have no say in its length."""
LOGIC = ("and", "or", "not")
named = partial(leaf, "field")
START, STOP, INSIDE = map(named, ("start time", "stop time", "is inside"))
where, less, equal = (partial(apply, each) for each in ("where", "less", "equal"))
both, either, lacks = (partial(apply, each) for each in LOGIC)
LENGTH, INSTANT = STOP - START, equal(START, STOP)


class Parabola(NamedTuple):
    old: Expression
    new: Expression
    bend: Expression

    @property
    def slope(self) -> Expression:
        return self.new - self.old - self.bend

    @property
    def turns(self) -> Expression:
        """Is the vertex within the step?"""
        return less(self.slope * (self.slope + 2 * self.bend), 0) if self.bend.needs else number(0)

    def root(self, rising: bool) -> Expression:
        """As a share of the step, by the formula that does not cancel."""
        root = self.old / (self.old - self.new)
        if self.bend.needs:
            climbs, width = apply("less_equal", 0, self.slope), apply("sqrt", apply("abs", self.square))
            half = -0.5 * (self.slope + where(climbs, width, -width))
            near = climbs if rising else lacks(climbs)
            root = where(near, self.old, half) / where(near, half, self.bend)
        return where(less(0, root), where(less(root, 1), root, 1), 0)

    @property
    def square(self) -> Expression:
        return self.slope * self.slope - 4 * self.bend * self.old


class Crossing(NamedTuple):
    """A comparison's change within a step."""

    comparison: Expression
    rising: bool
    happens: Expression
    share: Expression


def _crossings(comparison: Expression, margin: Parabola) -> Iterator[Crossing]:
    """The comparison holds where its margin is positive."""
    before, after = (apply(comparison.kind, 0, end) for end in (margin.old, margin.new))
    returns = where(before, both(after, less(0, margin.bend)), both(lacks(after), less(margin.bend, 0)))
    dips = where(margin.turns, both(less(0, margin.square), returns), 0)
    yield Crossing(comparison, True, either(both(after, lacks(before)), dips), margin.root(True))
    yield Crossing(comparison, False, either(both(before, lacks(after)), dips), margin.root(False))


def _change(test: Expression, own: Crossing, crossings: list[Crossing], before: Truths) -> Expression:
    """1 if that crossing makes the whole test true, -1 if it makes it false, and otherwise 0."""
    then = dict(before)
    for at, other in enumerate(crossings):
        earlier = apply("less_equal" if at < crossings.index(own) else "less", other.share, own.share)
        then[other.comparison] += (1 if other.rising else -1) * both(other.happens, earlier)
    holding, failing = (substitute(test, (then | {own.comparison: number(each)}).get) for each in (1, 0))
    return holding - failing if own.rising else failing - holding


def _weights(times: Sequence[float]) -> dict[str, float]:
    """Of each earlier sample in the bend, and in the cubic's leading coefficient. Time is in steps."""
    nodes = [(time - times[1]) / (times[0] - times[1]) for time in times] if len(times) > 2 else []
    weights: dict[str, float] = {}
    for age in range(1, HISTORY + 1):
        second, third = (
            1 / math.prod(nodes[age] - each for each in nodes[:count] if each != nodes[age])
            if age < count <= len(nodes)
            else 0.0
            for count in (3, 4)
        )
        weights |= {f"bend {age}": second + (third and third * (0.5 - nodes[2])), f"cubic {age}": third}
    return weights


class Updates:
    """The `results` of a step for the arrays of these maps, from samples of their `signals`."""

    def __init__(self, maps: Mapping[str, Map], smooth: bool) -> None:
        """Unless the steps are `smooth`, signals are straight between them."""
        self.ages = range(1, 1 + (HISTORY if smooth else 1))
        self.signals: list[Expression] = []
        self.errors: list[Expression] = []
        """The cubic's leading coefficient, and the size, of each smooth signal."""
        self.results: dict[str, Expression] = {}
        for name, each in maps.items():
            gather = self._extreme if each.kind in ("max", "min") else self._timing
            self.results |= gather(name, each.kind, each.formula.expression)
        # The newest sample takes the oldest one's place.
        for at in range(len(self.signals)):
            if named(_sample(at, 1)) in walk(self.results.values()):
                self.results[_sample(at, self.ages[-1])] = _newest(at)

    def _parabola(self, signal: Expression) -> Parabola:
        self.signals += [signal] * (signal not in self.signals)
        at = self.signals.index(signal)
        old, new = named(_sample(at, 1)), _newest(at)
        kinds = {each.kind for each in walk_far([signal]) if each.needs & {"species", "t"}}
        if len(self.ages) == 1 or kinds & SWITCHES:
            return Parabola(old, new, number(0))
        changes = {age: named(_sample(at, age)) - new for age in self.ages}
        bend, cubic = (
            sum((named(f"{name} {age}") * each for age, each in changes.items()), number(0))
            for name in ("bend", "cubic")
        )
        self.errors += () if kinds & KINKS or cubic in self.errors else (cubic, new)
        # What has met a bound stays there.
        return Parabola(old, new, where(equal(new, old), 0, bend))

    def _extreme(self, name: str, kind: str, formula: Expression) -> dict[str, Expression]:
        signal, old = self._parabola(formula), named(name)
        vertex = where(signal.turns, signal.old - signal.slope * signal.slope / (4 * signal.bend), math.nan)
        unusual = either(signal.turns, lacks(equal(signal.new, signal.new)))
        usual = where(less(old, signal.new) if kind == "min" else less(signal.new, old), old, signal.new)
        return {name: node("seldom", (unusual, _best(kind, old, signal.new, vertex), usual))}

    def _timing(self, name: str, kind: str, formula: Expression) -> dict[str, Expression]:
        test, old, crossings, before, after = _as_comparisons(formula), named(name), list[Crossing](), {}, {}
        may_change = INSTANT
        for each in (part for part in walk([test], lambda part: part.kind in LOGIC) if "less" in part.kind):
            low, high = each.operands
            # Against a number the other side is the signal, so that tests of one species share it.
            signal = high - low if low.needs and high.needs else low if low.needs else high
            *ends, bend = self._parabola(signal)
            start, stop = (substitute(high - low, {signal: end}.get) for end in ends)
            own = each if signal in (low, high) else apply(each.kind, 0, signal)
            before[each], after[each] = (substitute(own, {signal: end}.get) for end in ends)
            crossings += _crossings(each, Parabola(start, stop, -bend if signal is low else bend))
            flips = either(both(before[each], lacks(after[each])), both(after[each], lacks(before[each])))
            may_dip = less(apply("abs", start), apply("abs", bend)) if bend.needs else 0
            may_change = either(may_change, either(flips, may_dip))
        changes = [(_change(test, each, crossings, before), each) for each in crossings]
        held, holds = substitute(test, before.get), substitute(test, after.get)
        rises = [where(less(0, change), _moment(each), math.nan) for change, each in changes]
        first = _best("min", where(holds, STOP, math.nan), *rises)

        def seldom(value: Expression, usual: Expression) -> Expression:
            return node("seldom", (may_change, value, usual))

        if kind == "first":
            return {name: seldom(_best("min", old, first), old)}
        if kind == "duration":
            share = sum((where(each.happens, change * (1 - each.share), 0) for change, each in changes), held)
            total = where(equal(old, old), old, 0 * first) + share * LENGTH
            return {name: seldom(total, old + where(held, LENGTH, 0))}
        # An event may make it true in an instant, so whether it held is kept too.
        kept = named(f"{name} held")
        at_once = both(both(holds, INSTANT), lacks(equal(kept, 1)))
        last = _best("max", where(at_once, STOP, old), *rises)
        return {name: seldom(last, old), kept.value: seldom(holds, kept)}


class Gatherer:
    """Makes the `Updates` in a pass of its own, from the signals after each step. It is not collective."""

    def __init__(self, updates: Updates, shape: tuple[int, ...]) -> None:
        self.signals, self._ages, results = updates.signals, updates.ages, updates.results
        self._views: dict[int, Array] = {}
        history = [_sample(at, age) for at in range(len(self.signals)) for age in self._ages]
        self.arrays = {name: np.full(shape, np.nan) for name in (*results, *history)}
        errors = [where(INSIDE, apply("abs", each), 0) for each in updates.errors]
        self._inputs = [each for each in walk([*results.values(), *errors]) if each.kind == "field"]
        self._kernel = Pointwise([*results.values()], self._inputs, maxima=errors)
        self._outputs = list(results)

    def __call__(self, values: Sequence[Any], times: Sequence[float], inside: Array | None) -> list[float]:
        """`times` are this sample's and the earlier ones', newest first. With one alone, no time has passed.

        Returns the largest of each of the `errors`.
        """
        arrays, known = self.arrays, dict[str, Any](_weights(times) if len(self._ages) > 1 else {})
        known |= {START.value: times[:2][-1], STOP.value: times[0]}
        known[INSIDE.value] = 1.0 if inside is None else inside
        for at, value in enumerate(values):
            known[_sample(at, 0)] = self._familiar(value) if isinstance(value, np.ndarray) else value
            for age in self._ages if len(times) == 1 else ():
                arrays[_sample(at, age)][...] = value
        known |= arrays
        outputs = [arrays[name] for name in self._outputs]
        found = self._kernel([known[each.value] for each in self._inputs], outputs)
        # The oldest sample has become the newest.
        for at, age in product(range(len(values)), self._ages):
            arrays[_sample(at, age)] = known[_sample(at, age - 1 or self._ages[-1])]
        return found

    def _familiar(self, values: Array) -> Array:
        """The kernel needs whole rows, and is quicker with an array that it has seen than with a new view."""
        if len(self._views) > 4 * len(self.signals):
            self._views.clear()
        return self._views.setdefault(values.ctypes.data, values) if values.strides[-1] else values.copy()


def with_maps(case: Case, scheme: Scheme) -> Scheme:
    """A fixed step of one stage is so cheap that the `Updates` must be made within its passes.

    They become the scheme's tallies, unless a signal needs other cells, or a step may be taken back.
    """
    if not case.maps or case.time.until or case.time.adaptive or len(scheme.stages) > 1 or scheme.is_staged:
        return scheme
    discretisation, updates = semidiscretise(case), Updates(case.maps, smooth=False)
    signals, read = discretisation.medium.used([placed(discretisation, each) for each in updates.signals])
    if reads_neighbours(signals) or any(each.is_live for each in read):
        return scheme
    written = [MediumField(named(name), "float64", (True,) * len(scheme.reach)) for name in updates.results]
    fields, stop = tuple(dict.fromkeys([*scheme.fields, *read, *written])), leaf("t") + leaf("dt")

    def after_step(part: Expression) -> Expression | None:
        if part.kind == "field":
            return leaf("field", (fields.index(read[part.value[0]]), *part.value[1:]))
        return stop if part.kind == "t" else None

    known = {START: leaf("t"), STOP: stop, LENGTH: leaf("dt"), INSTANT: number(0)}
    known |= {each.expression: leaf("field", (fields.index(each), 0, 0, 0)) for each in written}
    for at, each in enumerate(streamline(signals)):
        known[named(_sample(at, 0))] = substitute(each, after_step)
    tallies = tuple(substitute(each, known.get) for each in updates.results.values())
    return replace(scheme, fields=fields, tallies=tallies)


def _moment(crossing: Crossing) -> Expression:
    return where(crossing.happens, START + crossing.share * LENGTH, math.nan)


def map_bytes(case: Case) -> int:
    """For each cell, at most: a map's values and its truth, and four samples of each signal."""
    tests = [walk([_as_comparisons(each.formula.expression)]) for each in case.maps.values()]
    return sum(16 + 32 * sum("less" in part.kind for part in each) for each in tests)


def _sample(signal: int, age: int) -> str:
    return f"signal {signal}, {age} back"


def _newest(signal: int) -> Expression:
    return node("widen", (named(_sample(signal, 0)),))


def _best(kind: str, best: Expression, *others: Expression) -> Expression:
    """The "min" or the "max", passing over NaN."""
    for other in (each for each in others if each.needs):
        beaten = less(other, best) if kind == "min" else less(best, other)
        best = where(either(beaten, lacks(equal(best, best))), other, best)
    return best


def _as_comparisons(test: Expression) -> Expression:
    """Any other truth has no margin, and is taken to change half way through a step."""
    if test.kind in LOGIC:
        return apply(test.kind, *map(_as_comparisons, test.operands))
    if test.kind not in ("less", "less_equal"):
        return less(0.5, apply("not_equal", test, 0))
    # No parabola follows a kink, so abs(e) < c becomes e < c and -e < c; and likewise for min and max.
    for is_high, side in enumerate(test.operands):
        if side.kind in ("abs", "min", "max") and side.needs & {"species", "t"}:
            branches = (side.operands[0], -side.operands[0]) if side.kind == "abs" else side.operands
            pairs = ((test.operands[0], each) if is_high else (each, test.operands[1]) for each in branches)
            tests = (_as_comparisons(apply(test.kind, *each)) for each in pairs)
            return (both if is_high == (side.kind == "min") else either)(*tests)
    return test
