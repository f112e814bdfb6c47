"""Implicit-explicit steps: the stiff linear part is solved for, and the rest is explicit."""

from functools import lru_cache

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.jacobian import Jacobian
from mpird.discretisation.semidiscretisation import semidiscretise
from mpird.equations.system import System
from mpird.errors import RunError
from mpird.lattice.blocks import Block, can_transform
from mpird.lattice.communicator import Communicator
from mpird.methods.split import DELTA, GAMMA
from mpird.steppers.arithmetic import Arithmetic
from mpird.steppers.base import Plan, sizes
from mpird.steppers.linear import LinearSolver
from mpird.steppers.modes import LinearModes
from mpird.steppers.remainder import dealiased
from mpird.steppers.stepwise import Stepwise
from mpird.steppers.terms import Diffusion, block_array


class DirectSolver:
    """Solves for the linear part by dividing, mode by mode."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        self.modes = LinearModes(case, comm, block)
        self._work = self.modes.zeros()
        inverse = lru_cache(1)(lambda rates, dt: (rates * -dt + 1).inverse())
        self._change = self.modes.arithmetic(
            (lambda start, rate, walls, dt: [dt * (rate * start + walls) / (1 - dt * rate)])
            if self.modes.is_diagonal
            else (lambda start, rate, walls, dt: [inverse(rate, dt) * (rate * start * dt)])
        )

    def __call__(self, start: Array, time: float, dt: float, guess: Array, out: Array) -> None:
        """The change u - start of one backward Euler step: u = start + dt (L u + b(time))."""
        self.modes.forward(start, self._work)
        self._change(self._work, self.modes.rates(time), self.modes.walls(time), dt, out=[self._work])
        self.modes.backward(self._work, out)


class StencilSolver:
    """Solves for diffusion in any medium."""

    def __init__(self, case: Case, comm: Communicator, block: Block) -> None:
        discretisation, self._comm = semidiscretise(case), comm
        rates = {each.equation.index: each.diffusion() for each in discretisation.operators}
        self.diffusion = Diffusion(case, comm, block)
        self._solver = LinearSolver(Jacobian(discretisation, rates), comm, block)

    def __call__(self, start: Array, time: float, dt: float, guess: Array, out: Array) -> None:
        """The same change, as a correction to a guess at u. NaN if the input is not finite."""
        rates = self.diffusion.apply(guess, time)
        out[...] = rates + (start - guess) / dt
        self._solver.update(guess, time, dt)
        if not np.isfinite(sizes(self._comm, out)).all():
            out.fill(np.nan)
        elif not self._solver.solve(out, rates, sizes(self._comm, start)):
            raise RunError(
                f"the implicit solve did not converge at t = {time:.10g}. "
                "time.dt may be too long for the precision"
            )
        out += guess - start


class ImexEulerStepper(Stepwise):
    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        direct, block = case.derived(System).has_modes and can_transform(case.grid, comm.size), plan.block
        solver = DirectSolver(case, comm, block) if direct else StencilSolver(case, comm, block)
        linear = solver.modes if isinstance(solver, DirectSolver) else solver.diffusion
        super().__init__(case, comm, plan, linear)
        self._solve, self._start = solver, block_array(case, block)
        self._react = dealiased(self.remainder, linear)
        self._along = Arithmetic(lambda value, rate, dt: [value + dt * rate])

    def step(self, number: int, time: float, dt: float, out: Array) -> None:
        self._react(self.state, time, out, step=number, dt=dt)
        self._along(self.state, out, dt, out=[self._start])
        self._solve(self._start, time + dt, dt, self.state, out)
        out += self._start


class Imex2Stepper(ImexEulerStepper):
    """The (2, 2, 2) method, whose first stage is an IMEX Euler step of gamma dt."""

    def __init__(self, case: Case, comm: Communicator, plan: Plan) -> None:
        super().__init__(case, comm, plan)
        self._first, self._stage = block_array(case, plan.block), block_array(case, plan.block)
        # The first solve's change is gamma dt times diffusion's rate at the stage, so that comes free.
        self._stage_and_start = Arithmetic(
            lambda value, first, start, change, dt: [
                start + change,
                value + (DELTA * dt * first + (1 - GAMMA) / GAMMA * change),
            ]
        )

    def step(self, number: int, time: float, dt: float, out: Array) -> None:
        first, stage, start, early = self._first, self._stage, self._start, GAMMA * dt
        self._react(self.state, time, first, step=number, dt=dt)
        self._along(self.state, first, early, out=[start])
        self._solve(start, time + early, early, self.state, out)
        self._stage_and_start(self.state, first, start, out, dt, out=[stage, start])
        self._react(stage, time + early, out, step=number, dt=dt)
        self._along(start, out, (1 - DELTA) * dt, out=[start])
        self._solve(start, time + dt, early, stage, out)
        out += start
