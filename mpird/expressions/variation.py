"""How much can happen in a formula during one step, as the time or the species move.

A Runge-Kutta step samples the rates at a few times, so its error estimate knows nothing of a pulse that
falls between them. A polynomial hides nothing. Every other way in which a variable can enter is one of:

- a *switch*: a comparison, a step such as `floor`, or a kink such as `abs`;
- a smooth function with a scale of its own, whose *phase* counts widths of a bump or radians of a wave.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from mpird.expressions.intervals import Interval, enclose, greater, magnitude, over
from mpird.expressions.operators import TRUTHS, having
from mpird.expressions.tree import Expression, apply, fold, leaf, number, substitute, walk
from mpird.expressions.vectors import at_zero

TIME = leaf("t")
STEP = Interval(TIME, TIME + leaf("dt"))
"""The span of time that the trees here, and others made by `enclose`, speak of."""

_STEPS = ("less", "less_equal", "equal", "not_equal", *having("shape", "step"))
_SMOOTH = having("shape", "wave", "bump", "own")
_MONOMIAL = {"species", "multiply", "divide", "negate", "power", "sqrt"}
POLE_WEIGHT = 1e4
"""Past a pole the solution is another, so even a tiny leap across one counts."""
# The exponential of less than this is lost in rounding beside the bump's own peak.
_NEGLIGIBLE = -37.0


class Variation(NamedTuple):
    """Up to 1 of each, whatever happens shows at the times that a step samples."""

    phase: Expression
    switches: Expression
    """A switch counts twice if the ends of the span do not show it, or if it is the same in every cell."""


def variation(formula: Expression, faint: float) -> Variation:
    """A term below the share `faint` of its sum is not watched. Species count as constant in time."""
    indicators = {each: _indicator(each) for each in _moving(formula, {TIME})}
    bounds = enclose([formula, *filter(None, indicators.values())], {TIME: STEP})
    felt = _felt(formula, bounds, faint)
    phases, counts = [number(0)], {}
    for current, indicator in indicators.items():
        if (phase := _phase(current, bounds)) is not None:
            phases.append(apply("where", felt[current], phase, 0))
        if indicator is not None:
            count = bounds[indicator].high - bounds[indicator].low
            ends = (_at(indicator, time) for time in STEP)
            shows = apply("not_equal", *ends) if indicator.needs - {"t"} else 0
            counts[indicator] = apply("where", felt[current], count * apply("where", shows, 1, 2), 0)
    # NaN comes from a branch that has no value there, and must not hide the others.
    switches = sum((greater(each, 0) for each in counts.values()), number(0))
    return Variation(over("max", (greater(each, 0) for each in phases)), switches)


class Course(NamedTuple):
    """Of one leaf through a step."""

    start: Expression
    end: Expression
    span: Interval


def features(formula: Expression, positive: Collection[str]) -> list[Expression]:
    """Its switches, bumps and poles that move with some species, inner ones first.

    The `positive` species are kept from turning negative in another way.
    """
    variables = [each for each in walk([formula]) if each.kind in ("species", "t")]
    return [
        each
        for each in _moving(formula, variables)
        if "species" in each.needs and _is_feature(each, positive)
    ]


def _degree(denominator: Expression, positive: Collection[str]) -> float:
    """Of a polynomial whose every term is positive, as Monod's and Hill's are; else infinite."""

    def degree(current: Expression, parts: list[float]) -> float:
        exponent = (current.operands[-1].constant or 0) if parts else 0
        match current.kind:
            case "number" if current.value > 0:
                return 0
            case "species" if current.value in positive:
                return 1
            case "add":
                return max(parts)
            case "multiply":
                return sum(parts)
            case "divide" if exponent > 0:
                return parts[0]
            case "power" if exponent > 0:
                is_even = current.operands[0].kind == "species" and exponent % 2 == 0
                return exponent * (1 if is_even else parts[0])
        return math.inf

    return fold([denominator], degree)[denominator]


def _is_feature(current: Expression, positive: Collection[str]) -> bool:
    first, last = current.operands[0], current.operands[-1]
    if current.kind == "divide":
        if _degree(last, positive) <= 4:
            return False
        kinds = {each.kind for each in walk([last]) if "species" in each.needs}
        # A product of species has no scale of its own. And a pole may be removable, as in Hodgkin and
        # Huxley's rates: there the function in the denominator is the feature.
        return bool(kinds - _MONOMIAL) and kinds.isdisjoint(_SMOOTH) and at_zero(first, [last]).constant != 0
    if current.kind == "power":
        return last.constant is None or (first.kind != "species" and not 0 <= last.constant <= 16)
    return current.kind in _SMOOTH or _indicator(current) is not None


class Hidden(NamedTuple):
    doubt: Expression
    """1 if a step may pass over a feature, or `POLE_WEIGHT` if it has crossed a pole; else 0."""
    width: Expression
    """By how much that could change the formula's value."""
    size: Expression
    jump: Expression
    """By how much any switch could, even one that the step's ends show."""


def hidden(formula: Expression, found: Sequence[Expression], path: Mapping[Expression, Course]) -> Hidden:
    """What a step along this `path` may miss of the features `found` in a formula.

    One switch that its ends show is left to the error estimate.
    """
    indicators = {each: indicator for each in found if (indicator := _indicator(each)) is not None}
    bounds = enclose([*found, *indicators.values()], {each: course.span for each, course in path.items()})
    starts = {each: course.start for each, course in path.items()}
    ends = {each: course.end for each, course in path.items()}
    counts: dict[object, Expression] = {}
    for current, indicator in indicators.items():
        shows = apply("not_equal", *(substitute(indicator, side.get) for side in (starts, ends)))
        # u < a and u >= a are one switch.
        key = frozenset(indicator.operands) if current.kind in _STEPS[:2] else indicator
        count = bounds[indicator].high - bounds[indicator].low
        counts[key] = (count if indicator.kind in TRUTHS else greater(count, 0)) * (2 - shows)
    switches = sum(counts.values(), number(0))
    doubts, poles = [apply("less", 1, switches)], []
    spans = {each: Interval(value, value) for each, value in ends.items()}
    sharp: dict[Expression, Expression] = {}
    for current in found:
        if current.kind == "divide":
            # Its phase is past 1; or its denominator has changed sign.
            least, most = magnitude(bounds[below := current.operands[1]])
            crosses = apply("less", substitute(below, starts.get) * substitute(below, ends.get), 0)
            poles.append(apply("where", crosses, POLE_WEIGHT, apply("less", math.e**2 * least, most)))
            continue
        # A feature counts with its whole range if it, or one inside it, is a switch or is not resolved.
        tests = [sharp[each] for each in walk(current.operands) if each in sharp]
        if current not in indicators:
            doubts.append(apply("less", 1, _phase(current, bounds) or 0))
        always = current in indicators or number(1) in tests
        sharp[current] = number(1) if always else over("or", [doubts[-1], *tests])
        low, high = bounds[current]
        spans[current] = Interval(apply("where", sharp[current], low, high), high)
    span, doubt = enclose([formula], spans)[formula], over("max", doubts)
    width = apply("where", doubt, span.high - span.low, 0)
    if poles:
        pole = over("max", poles)
        doubt, width = apply("max", pole, doubt) if sharp else pole, apply("where", pole, math.inf, width)
    return Hidden(doubt, width, magnitude(span).high, apply("where", switches, span.high - span.low, 0))


def _at(expression: Expression, time: Expression) -> Expression:
    return substitute(expression, lambda each: time if each is TIME else None)


def _moving(formula: Expression, variables: Iterable[Expression]) -> list[Expression]:
    """The operations on something that changes between switches."""
    flowing, found = set(variables), []
    for current in walk([formula]):
        if flowing.intersection(current.operands):
            found.append(current)
            if current.kind not in _STEPS:
                flowing.add(current)
    return found


def _indicator(current: Expression) -> Expression | None:
    """A whole number that changes where this node jumps or bends."""
    first, last = current.operands[0], current.operands[-1]
    match current.kind:
        case kind if kind in _STEPS:
            return current
        case "abs" | "atan2":
            return apply("less", first, 0)
        case "min" | "max":
            return apply("less", first, last)
        case "mod":
            return apply("floor", first / last)
    return None


def _clipped(value: Expression, low: float, high: float) -> Expression:
    return apply("min", apply("max", value, low), high)


def _exponential_phase(exponent: Expression) -> Expression:
    """Below the peak at 0, it is the distance from a Gaussian's centre in widths."""
    return _clipped(exponent, 0, 100) / 4 - apply("sqrt", -_clipped(exponent, _NEGLIGIBLE, 0))


def _phase(current: Expression, bounds: dict[Expression, Interval]) -> Expression | None:
    first, last = bounds[current.operands[0]], bounds[current.operands[-1]]
    match current.kind:
        case kind if kind in having("shape", "wave"):
            low, high = (end / 3 for end in first)  # Just under half a period.
        case kind if kind in having("shape", "bump"):
            low, high = (_clipped(end, _NEGLIGIBLE, -_NEGLIGIBLE) / 2 for end in first)
        case "atan":
            low, high = bounds[current]
        case "exp":
            low, high = map(_exponential_phase, first)
        case "power" if last.low.constant is None or not 0 <= last.low.constant <= 4:
            low, high = (_exponential_phase(apply("log", end)) for end in magnitude(bounds[current]))
        case "divide" if last.low is not last.high:
            low, high = (_clipped(apply("log", end), -70, 70) / 2 for end in magnitude(last))
        case _:
            return None
    return high - low


def _felt(
    formula: Expression, bounds: dict[Expression, Interval], faint: float
) -> dict[Expression, Expression]:
    """For each node, whether the formula depends on it in this span: no factor of zero switches it off."""
    nodes = list(walk([formula]))
    vanishes: dict[Expression, Expression] = {}
    for current in nodes:
        if current.kind in ("multiply", "negate"):
            vanishes[current] = apply("or", vanishes[current.operands[0]], vanishes[current.operands[-1]])
        elif "species" in current.needs:
            vanishes[current] = number(0)
        elif current.kind == "exp":
            vanishes[current] = apply("less", bounds[current.operands[0]].high, _NEGLIGIBLE)
        else:
            vanishes[current] = apply("not", apply("or", *bounds[current]))

    felt: dict[Expression, Expression] = defaultdict(lambda: number(0), {formula: number(1)})
    for current in reversed(nodes):
        operands = current.operands
        gates = [number(1)] * len(operands)
        if current.kind in ("multiply", "and"):
            gates = [apply("not", vanishes[other]) for other in operands[::-1]]
        elif current.kind in ("add", "subtract") and "species" not in current.needs:
            unseen = faint * magnitude(bounds[current]).low
            gates = [apply("not", apply("less", magnitude(bounds[each]).high, unseen)) for each in operands]
        elif current.kind == "where" and "species" not in operands[0].needs:
            gates[1:] = apply("or", *bounds[operands[0]]), bounds[operands[0]].holds_zero()
        for operand, gate in zip(operands, gates, strict=True):
            felt[operand] = apply("or", felt[operand], apply("and", felt[current], gate))
    return felt
