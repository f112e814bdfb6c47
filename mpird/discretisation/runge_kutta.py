"""A step of an explicit Runge-Kutta method as a Scheme, from its Butcher tableau."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from mpird.case.model import Case
from mpird.discretisation.bounds import bounded_kick, clipped, projected_rates
from mpird.discretisation.growth import diluted, undiluted
from mpird.discretisation.measures import Trial, needs_path, step_measures
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import are_conserved, cost, gathered_step, linear_terms, streamline
from mpird.discretisation.scheme import Scheme, Stage, assemble, with_measures
from mpird.discretisation.semidiscretisation import Semidiscretisation, semidiscretise
from mpird.expressions.tree import Expression, apply, leaf, number, walk


@dataclass(frozen=True)
class ButcherTableau:
    a: tuple[tuple[float, ...], ...]
    """The strictly lower triangle, row by row."""
    b: tuple[float, ...]
    stability_interval: float

    @property
    def c(self) -> list[float]:
        return [sum(row) for row in self.a]


def _gatherable(case: Case, reactions: Sequence[Expression]) -> list[bool]:
    """For each species, whether an Euler step may round its own weight, 1 + dt (reaction's + diffusion's).

    That shifts the reaction's linear rate. It is allowed where this keeps all but 8 of its bits, and never
    for a species that is part of a conserved total, which would then drift.
    """
    return [
        abs(linear_terms(reaction).get(cell(index), 0)) * (case.time.dt or 0) >= 2**-8 and not conserved
        for index, (reaction, conserved) in enumerate(zip(reactions, are_conserved(reactions), strict=True))
    ]


def gates(case: Case) -> tuple[int, ...]:
    """The species that stay in their cells, and whose rates are linear in themselves: a + b u.

    One with noise is none, nor is one that is part of a conserved total, which its own step would not keep.
    """
    discretisation = semidiscretise(case)
    return tuple(
        each.index
        for each, conserved in zip(
            discretisation.equations, are_conserved(discretisation.reactions), strict=True
        )
        for slope in [discretisation.reaction_jacobian[each.index][each.index]]
        if not (each.moves or each.species.noise or conserved or slope.constant == 0)
        if cell(each.index) not in walk([slope])
    )


def relaxation(z: Expression) -> Expression:
    """(exp(z) - 1) / z: a gate's exact step over Euler's, where z is dt b."""
    series = 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24)))
    return apply("where", apply("less", apply("abs", z), 0.01), series, (apply("exp", z) - 1) / z)


def _cheapest_euler(
    discretisation: Semidiscretisation,
    plain: list[Expression],
    rates: Sequence[Expression],
    gatherable: Sequence[bool],
) -> list[Expression]:
    """Factoring pays only through what the species then share, so it is judged for all of them at once."""

    @cache
    def operations(*steps: Expression) -> int:
        return cost(streamline(steps))

    @cache
    def gathered(index: int, factored: bool) -> Expression:
        return discretisation.masked(gathered_step(cell(index), rates[index], leaf("dt"), factored))

    def steps(factored: bool) -> list[Expression]:
        return [
            min(step, gathered(index, factored), key=operations) if gatherable[index] else step
            for index, step in enumerate(plain)
        ]

    one, other = steps(False), steps(True)
    return one if one == other else min(one, other, key=lambda each: operations(*each))


def runge_kutta_scheme(case: Case, tableau: ButcherTableau, gates: Sequence[int] = ()) -> Scheme:
    """Each stage adds its rate into every running sum that a later stage or the result needs.

    A sum is named by its weights so far, the state's own first. Sums with one name share their channels:

        rk4, after stage 2:   (1, 0, 1/2) for stage 3   (1, 0, 0) for stage 4   (1, 1/6, 1/3) for the result

    Euler's method takes the `gates` by their exact `relaxation`.
    """
    discretisation, count, equations = semidiscretise(case), len(case.species), semidiscretise(case).equations
    reactions = [discretisation.reaction(each) for each in equations]
    rates = undiluted(discretisation, [discretisation.rate(each) for each in equations])
    for index in gates:
        rates[index] = rates[index] * relaxation(leaf("dt") * discretisation.reaction_jacobian[index][index])
    # Euler's one stage sees a state that is already within its bounds.
    rates = rates if len(tableau.b) == 1 else undiluted(discretisation, projected_rates(discretisation)[0])
    targets = [(1.0, *weights) for weights in (*tableau.a[1:], tableau.b)]
    held: list[tuple[float, ...]] = [(1.0,)]
    stages = []
    for stage, (fraction, following) in enumerate(pairwise([*tableau.c, 1.0])):
        wanted = list(dict.fromkeys(target[: stage + 2] for target in targets[stage:]))
        results = []
        for name in wanted:
            for index, rate in enumerate(map(discretisation.masked, rates)):
                so_far = cell(held.index(name[:-1]) * count + index) if any(name[:-1]) else number(0)
                results.append(so_far + (name[-1] * leaf("dt")) * rate if name[-1] else so_far)
        if len(tableau.b) == 1 and not (case.grid.stencil.spectral or any(each.others for each in equations)):
            results = _cheapest_euler(discretisation, results, rates, _gatherable(case, reactions))
        results = _carried(discretisation, results, following - fraction)
        if stage == len(tableau.a) - 1:
            # Rates that come through transforms hold their noise already.
            kicked = [
                value if case.grid.stencil.spectral else value + bounded_kick(discretisation, each, value)
                for each, value in zip(equations, results, strict=True)
            ]
            results = clipped(discretisation, kicked)
        stages.append(Stage(tuple(streamline(results)), fraction))
        held = wanted
    return assemble(discretisation, stages)


def _carried(discretisation: Semidiscretisation, channels: list[Expression], by: float) -> list[Expression]:
    """Diluted over this share of a step."""
    return diluted(discretisation, channels, leaf("t"), leaf("t") + by * leaf("dt")) if by else channels


def pair_scheme(case: Case) -> Scheme:
    """SSPRK(4,3) in Shu and Osher's form, with two registers, and with the measures of its step.

    E(y) = y + (dt / 2) F(y) is half an Euler step, so the whole keeps a field positive where that does:

        Y1 = E(u)        Y2 = E(Y1)        Y3 = u + (E(Y2) - u) / 3        new = E(Y3)

    The embedded solution, of second order, weighs the four rates alike. A third register keeps Y1, if needed.
    """
    discretisation, count, dt = semidiscretise(case), len(case.species), leaf("dt")
    rates = list(map(discretisation.masked, undiluted(discretisation, projected_rates(discretisation)[0])))
    now, old, control = ([cell(at * count + index) for index in range(count)] for at in range(3))
    new, kept = (
        [y + (0.5 * dt) * rate for y, rate in zip(now, rates, strict=True)],
        needs_path(discretisation),
    )
    third = [u + ((y - u) + (0.5 * dt) * rate) * (1 / 3) for u, y, rate in zip(old, now, rates, strict=True)]
    errors = [(0.25 * dt) * rate - 0.5 * (y - u) for u, y, rate in zip(old, now, rates, strict=True)]
    stages = [
        Stage(tuple(streamline(_carried(discretisation, results, by))), fraction)
        for results, fraction, by in (
            (new + now, 0.0, 0.5),
            (new + old + now * kept, 0.5, 0.5),
            (third + old + control * kept, 1.0, -0.5),
        )
    ]
    ends = (_carried(discretisation, each, 0.5) for each in (old, control, new, errors))
    trials = list(map(Trial, *ends, (dt * rate for rate in rates)))
    measures = step_measures(discretisation, trials, leaf("t") - 0.5 * dt)
    last, measured = with_measures(clipped(discretisation, [each.new for each in trials]), measures)
    return assemble(discretisation, [*stages, Stage(last.results, 0.5)], measured)
