"""Steps of a Rosenbrock method on the whole Jacobian J, as in Hairer and Wanner (Solving ODEs II, IV.7):

    (1 / (gamma dt) - J) k_i  =  F(t + alpha_i dt, u + sum a_ij k_j)  +  sum c_ij k_j / dt  +  gamma_i dt F_t

The last stage's argument is the embedded solution, so its k is both the last increment and the error. J is
made anew for each step, so nothing but the state passes from one to the next. The coefficients are RODASP's
(Steinebach, 1995): of order 4 and 3, L-stable, and with no loss of order under walls that change in time.
"""

import math
from collections.abc import Callable
from functools import cache, partial, reduce
from itertools import chain
from operator import add, mul

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.bounds import clipped, projected_rates
from mpird.discretisation.frozen_symbol import frozen_symbols
from mpird.discretisation.jacobian import Jacobian, bandwidth, is_small
from mpird.discretisation.measures import Trial, step_measures
from mpird.discretisation.placement import cell
from mpird.discretisation.rewriting import streamline
from mpird.discretisation.scheme import Scheme, Stage, assemble, with_measures
from mpird.discretisation.semidiscretisation import by_differences, semidiscretise
from mpird.equations.system import System, relaxed, whole_system
from mpird.expressions.tree import apply, leaf
from mpird.expressions.vectors import order
from mpird.kernels.pointwise import Pointwise
from mpird.steppers.base import sizes
from mpird.steppers.control import Integrator, Stiffness
from mpird.steppers.registers import Registers
from mpird.steppers.stiffness import radius_and_growth

GAMMA = 0.25
ALPHA = (0.0, 0.75, 0.21, 0.63, 1.0, 1.0)
GAMMAS = (0.25, -0.5, -0.023504, -0.0362, 0.0, 0.0)
_FIFTH = (-7.170454962423024, -4.741636671481785, -16.31002631330971, -1.062004044111401)
A = (
    (0.0, 0.0, 0.0, 0.0, 0.0),
    (3.0, 0.0, 0.0, 0.0, 0.0),
    (1.831036793486759, 0.4955183967433795, 0.0, 0.0, 0.0),
    (2.304376582692669, -0.05249275245743001, -1.176798761832782, 0.0, 0.0),
    (*_FIFTH, 0.0),
    (*_FIFTH, 1.0),
)
C = (
    (0.0, 0.0, 0.0, 0.0, 0.0),
    (-12.0, 0.0, 0.0, 0.0, 0.0),
    (-8.791795173947035, -2.207865586973518, 0.0, 0.0, 0.0),
    (10.81793056857153, 6.780270611428266, 19.53485944642410, 0.0, 0.0),
    (34.19095006749676, 15.49671153725963, 54.74760875964130, 14.16005392148534, 0.0),
    (34.62605830930532, 15.30084976114473, 56.99955578662667, 18.40807009793095, -5.714285714285717),
)
GROWTH = 0.75
"""The most e-foldings in a step. An L-stable method would damp a mode that grows much faster."""


def _error_scheme(case: Case) -> Scheme:
    """Measures a step from the new state, the old, the error and k_1, and clips it. `t` is its end."""
    discretisation, count, trials = semidiscretise(case), len(case.species), []
    for index in range(count):
        new, old, error, first = (cell(register * count + index) for register in range(4))
        trials.append(Trial(old, old + first / (2 * GAMMA), new, error, new - old))
    measures = step_measures(discretisation, trials, leaf("t") - leaf("dt"))
    growth = reduce(
        partial(apply, "max"), (radius_and_growth(each)[1] for each in frozen_symbols(case, True))
    )
    measures.append(discretisation.masked(discretisation.placed(growth), math.nan))
    stage, measured = with_measures(clipped(discretisation, [each.new for each in trials]), measures)
    return assemble(discretisation, [stage], measured, inputs=4)


def _combination(terms: int, species: int) -> Pointwise:
    """Of [species, z, y, x] arrays: `_combination(2, n)([a, b, x, y], [out])` is a x + b y."""
    weights = [leaf("weight", at) for at in range(terms)]
    arrays = [[leaf("operand", (at, index)) for index in range(species)] for at in range(terms)]
    results = [reduce(add, map(mul, weights, column)) for column in zip(*arrays, strict=True)]
    return Pointwise(results, [*weights, *chain(*arrays)], list)


class _Step:
    """The kernels and the arrays, which are made when the first step is taken."""

    def __init__(self, registers: Registers) -> None:
        # SciPy's solvers take a while to load, and most runs never come here.
        from mpird.steppers.linear import LinearSolver

        self._registers, case, self._sizes = registers, registers.case, partial(sizes, registers.comm)
        discretisation = semidiscretise(case)
        rates = Stage(tuple(streamline(list(map(discretisation.masked, projected_rates(discretisation)[0])))))
        scheme = assemble(discretisation, [rates])
        self._rate, self._measure = (
            registers.engine(scheme, True),
            registers.engine(_error_scheme(case), True),
        )
        formulas = [wall.amount.expression for each in case.species for wall in each.walls.values()]
        needs = set().union(
            *(each.needs for each in (*formulas, *(each.rate for each in whole_system(case).equations)))
        )
        # A constraint's row has no shift, and no right-hand side.
        local = by_differences(relaxed(case))
        jacobian = Jacobian(local, dict(enumerate(projected_rates(local)[0])), local.reactions)
        self._solver = LinearSolver(jacobian, registers.comm, registers.plan.block)
        self._k = [*registers.spares, *(registers.register() for _ in range(3))]
        self._in_time = registers.register() if "t" in needs else None
        self._base = registers.register() if "far" in needs or case.grid.stencil.spectral else None
        self._sum, self._epsilon = _combination(7, len(case.species)), float(np.finfo(case.precision).eps)

    def __call__(self, time: float, dt: float) -> list[float] | None:
        """The measures' maxima, or None if a solve fails."""
        old, trial, k = self._registers.current, self._registers.trial, self._k
        terms = [*(each.values for each in k), (self._in_time or old).values]
        for each in k[1:]:
            each.values.fill(0)
        self._rate.run([old], [k[0]], time, dt)
        self._solver.update(old.values, time, GAMMA * dt)
        operator = self._operator(self._base.values, time, dt) if self._base else None
        if self._in_time:
            later = time + self._epsilon**0.25 * dt
            self._in_time.values[...] = old.values
            self._rate.run([self._in_time], [self._in_time], later, dt)
            self._in_time.values[...] -= k[0].values
            self._in_time.values[...] *= dt / (later - time or math.inf)
        for stage, (a, c) in enumerate(zip(A, C, strict=True)):
            # The last stage has no k of its own. It writes over two that it has read.
            argument, own = (trial, k[stage]) if stage < len(k) else k[-2:]
            weights = [each / dt for each in c]
            if stage:
                self._sum([1.0, *a, 0.0, old.values, *terms], [trial.values])
            if argument is not trial:
                self._sum([0.0, *weights, 0.0, old.values, *terms], [own.values])
                argument.values[...], weights = trial.values, [0.0] * (len(k) - 1) + [1.0]
            if stage:
                self._rate.run([trial], [trial], time + ALPHA[stage] * dt, dt)
            source = trial if stage else own
            self._sum(
                [1.0, *weights, GAMMAS[stage] * bool(self._in_time), source.values, *terms], [own.values]
            )
            for index in self._registers.case.constrained:
                own.values[index] = 0
            if not self._solver.solve(own.values, trial.values, operator=operator):
                return None
        np.add(k[-2].values, k[-1].values, out=trial.values)
        self._measure.run([trial, old, k[-1], k[0]], [trial], time + dt, dt)
        maxima: list[float] = self._measure.maxima.tolist()
        return maxima

    def _operator(self, base: Array, time: float, dt: float) -> Callable[[Array], None]:
        """The product with 1 / (gamma dt) - J by a difference of rates, where no stencil holds all of J."""
        old, trial = self._registers.current.values, self._registers.trial
        base[...] = self._k[0].values
        scales = self._sizes(old)
        scales = np.where(scales, scales, np.inf)

        def operator(x: Array) -> None:
            ratio = float((self._sizes(x) / scales).max())
            nudge = self._epsilon**0.5 / (ratio or 1.0)
            np.add(old, nudge * x, out=trial.values)
            self._rate.run([trial], [trial], time, dt)
            trial.values[...] = x / (GAMMA * dt) - (trial.values - base) / nudge

        return operator


class Rodas(Integrator):
    name, exponent, stride, scarce_step = "implicit", 4, 3.0, (4.0, 1 / 4)
    is_implicit, error_weight = True, 0.25

    def __init__(self, registers: Registers) -> None:
        super().__init__(registers)
        self._growth = 0.0
        # Copies of an integrator share it, since this one has no use for a rate without its limiter.
        self._step = cache(partial(_Step, registers))
        case, count = self.case, len(self.case.species)
        band, cells = bandwidth(case, count), math.prod(case.grid.cells)
        self._work = 1e7 / cells + 10 * registers.rate_work
        if is_small(case, count):
            self._work += count * min(1e4 + 500 * band + 10 * band**2, 3e5)
        else:
            # Multigrid's count of iterations is known only for derivatives of second order.
            second = all(order(each.rate) <= 2 for each in case.derived(System).equations)
            self._work += count * (1e5 if second else 1e7)
        self._work *= 10 if case.grid.stencil.spectral else 1

    def stable(self, stiffness: Stiffness) -> float:
        """No step is unstable, but a long one gathers the rates' rounding, by its `rounding_gain`."""
        gain = max(self.case.time.tolerance / float(np.finfo(self.case.precision).eps), 500)
        return float(gain ** (4 / 3)) / (stiffness.fastest or 1e-280)

    def rounding_gain(self, interval: float) -> float:
        return float(50 + interval**0.75 / 2)

    def work(self, dt: float, stiffness: Stiffness) -> float:
        return self._work

    def prepare(self) -> None:
        self._step()

    def overreach(self, dt: float, until: float) -> float:
        return float((dt * min(self._growth / GROWTH, 1e5 / until)) ** self.exponent)

    def attempt(self, time: float, dt: float, stiffness: Stiffness) -> list[float]:
        with np.errstate(all="ignore"):
            maxima = self._step()(time, dt)
        if maxima is None:
            return [math.inf] * 6 * len(self.case.species)
        self._growth = max(0.0, *self._registers.comm.maxima(maxima[-2:-1]))
        return maxima[:-2]
