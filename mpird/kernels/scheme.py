"""One step of an explicit method, as a chain of sweeps that each look at nearby cells alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

from mpird.case.methods import TABLEAUX
from mpird.case.model import Case, Species
from mpird.expressions.tree import Expression, apply, leaf, number
from mpird.kernels.equations import Equations
from mpird.kernels.medium import Field
from mpird.kernels.placement import cell
from mpird.kernels.rewriting import cost, expand_powers, gathered_step, linear_terms, streamline


@dataclass(frozen=True)
class Sweep:
    """New channels from old. The first channels are the species, and only they are read off-centre."""

    results: tuple[Expression, ...]
    fraction: float = 0.0
    """How far through the step the leaf `t` stands."""


@dataclass(frozen=True)
class Scheme:
    """The first sweep reads the species alone. The last gives them, then an error if `estimates_error`."""

    sweeps: tuple[Sweep, ...]
    species: int
    reach: tuple[int, int]
    ghosts: Mapping[tuple[int, int, int], tuple[Expression, ...]]
    """By (axis, side, layer), for each species. A periodic axis has none."""
    fields: tuple[Field, ...]
    precision: str

    @property
    def channels(self) -> int:
        return max(len(sweep.results) for sweep in self.sweeps)

    @property
    def estimates_error(self) -> bool:
        return len(self.sweeps[-1].results) > self.species


def _scheme(equations: Equations, sweeps: list[Sweep], homogeneous: bool = False) -> Scheme:
    case = equations.case
    ghosts = {
        (axis, side, layer): tuple(
            expand_powers(
                [equations.ghost(species, axis, side, layer, homogeneous) for species in case.species]
            )
        )
        for axis in range(case.grid.dimensions)
        if not case.grid.periodic[axis]
        for side in (0, 1)
        for layer in range(equations.reach[axis])
    }
    fields = tuple(equations.medium.fields)
    return Scheme(tuple(sweeps), len(case.species), equations.reach, ghosts, fields, case.precision)


def diffusion_scheme(case: Case, homogeneous: bool) -> Scheme:
    """Replaces each species by its div(D grad u)."""
    equations = Equations(case)
    rates = [equations.diffusion(species) for species in case.species]
    return _scheme(equations, [Sweep(tuple(streamline(rates)))], homogeneous)


def _gathers(equations: Equations, species: Species, rate: Expression) -> bool:
    """Whether an Euler step may round 1 + dt (a + b), for the species' own weights in reaction and diffusion.

    That changes a. So it is done only where a keeps all but 8 of its bits, and never where a = 0, since
    diffusion would then no longer conserve mass.
    """
    case, value = equations.case, cell(equations.case.species.index(species))
    if case.time.method != "euler" or case.time.dt is None:
        return False
    if abs(linear_terms(equations.masked(equations.reaction(species))).get(value, 0)) * case.time.dt < 2**-8:
        return False
    gathered, plain = gathered_step(value, rate, leaf("dt")), value + leaf("dt") * rate
    return cost(streamline([gathered])) < cost(streamline([plain]))


def runge_kutta_scheme(case: Case) -> Scheme:
    """Each stage is a sweep. It adds its rate into every running sum that a later stage or the result needs.

    A sum is named by its weights so far, the state's own first. Sums with one name share their channels:

        rk4, after stage 2:   (1, 0, 1/2) for stage 3   (1, 0, 0) for stage 4   (1, 1/6, 1/3) for the result
    """
    tableau, equations, count = TABLEAUX[case.time.method], Equations(case), len(case.species)
    rates = [equations.masked(equations.diffusion(each, equations.reaction(each))) for each in case.species]
    targets = [(1.0, *weights) for weights in (*tableau.stages[1:], tableau.weights)]
    if tableau.error_weights:
        targets.append((0.0, *tableau.error_weights))
    held: list[tuple[float, ...]] = [(1.0,)]
    sweeps = []
    for stage, weights in enumerate(tableau.stages):
        wanted = list(dict.fromkeys(target[: stage + 2] for target in targets[stage:]))
        results = []
        for name in wanted:
            for index, rate in enumerate(rates):
                so_far = cell(held.index(name[:-1]) * count + index) if any(name[:-1]) else number(0)
                if _gathers(equations, case.species[index], rate):
                    results.append(gathered_step(so_far, rate, leaf("dt")))
                else:
                    results.append(so_far + (name[-1] * leaf("dt")) * rate if name[-1] else so_far)
        if stage == len(tableau.stages) - 1:
            values, errors = results[:count], results[count:]
            results = [equations.clipped(*pair) for pair in zip(case.species, values, strict=True)]
            if errors:
                scaled = (
                    apply("abs", error) / (1 + apply("abs", value))
                    for error, value in zip(errors, values, strict=True)
                )
                results.append(reduce(lambda left, right: apply("max", left, right), scaled))
        sweeps.append(Sweep(tuple(streamline(results)), sum(weights)))
        held = wanted
    return _scheme(equations, sweeps)
