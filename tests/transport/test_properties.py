"""Seeded random equations under random walls and masks: their spellings, their budgets, their derivatives."""

import random

import numpy as np
import pytest

import mpird
from mpird.discretisation.numpy_rates import LatticeRates, quiet_rates, symbolic_rates
from tests.features import merged
from tests.reference import Reference
from tests.transport.cases import document, rates_at_start
from tests.transport.test_random_trees import seeds

CELLS, SIZE = [7, 6], [8.4, 5.4]
SIDES = ("left", "right", "bottom", "top")
WALLS = [
    {"value": "1 + 0.1 * sin(x + y)"},
    {"flux": "0.3 * cos(x + y)"},
    {"flux": "1 - u * v"},
    "outflow",
    {},
]


class Equations:
    """One seed makes the equations, and another their spelling."""

    def __init__(self, seed, spelling):
        self.pick, self.spell = random.Random(seed).choice, random.Random(spelling).choice

    def laplacian(self, e):
        ways = ["laplacian({0})", "div(grad({0}))", "(ddx(ddx({0})) + ddy(ddy({0})))"]
        return self.spell([*ways, "div(vector(ddx({0}), ddy({0})))"]).format(e)

    def derivative(self, f):
        return self.spell(
            self.pick([("ddx({})", "div(vector({}, 0))"), ("ddy({})", "div(vector(0, {}))")])
        ).format(f)

    def diffusion(self, e):
        return f"div({self.pick(['(2 + sin(x * y))', '(1 + u^2)', 'v', 'k'])} * grad({e}))"

    def scalar(self, order):
        """It holds both species, so it is never a bare name."""
        if not order:
            return self.pick(["(u * v)", "sin(u + x * v)", "(k * u + v^2)", "(u / (k + v^2))"])
        forms = [lambda: self.derivative(self.scalar(order - 1))]
        if order > 1:
            forms += [
                lambda: self.laplacian(self.scalar(order - 2)),
                lambda: self.diffusion(self.scalar(order - 2)),
            ]
        return self.pick(["{}", "{}", "({} + u)", "(v * {})", "({} / (k + x))", "tanh({})"]).format(
            self.pick(forms)()
        )

    def rate(self, name):
        return f"{self.laplacian(name)} + 0.3 * {self.scalar(self.pick([1, 2, 3, 4]))} + k * u - v"


def lattice(seed, rates, walls=WALLS):
    pick, axes = random.Random(seed).choice, 1 + (seed % 4 > 0)
    options = {"boundary": "no-flux", "advection": pick(["hybrid", "central", "upwind"])}
    options |= pick([{}, {"mask": "uniform() < 0.8"}, {"mask": "disk(4, 2, 3)"}])
    case = document(rates, ["1 + 0.5 * uniform()"] * 2, CELLS[:axes], SIZE[:axes], **options)
    for species in case["species"].values():
        sides = SIDES[: 2 * axes] + ("mask",) * ("mask" in options)
        species["boundary"] = {side: wall for side in sides if (wall := pick(walls))}
    return case | {"seed": seed, "parameters": {"k": 1.0}}


def random_case(seed, spelling=0):
    equations = Equations(seed, spelling)
    return lattice(seed, [equations.rate(name) for name in "uv"])


@pytest.mark.parametrize("seed", seeds(range(12), range(12, 50), range(50, 400)))
def test_every_spelling_gives_the_same_rates(seed):
    first, *others = (rates_at_start(random_case(seed, spelling)) for spelling in range(3))
    assert np.isfinite(first).all()
    for other in others:
        np.testing.assert_allclose(other, first, rtol=0, atol=1e-12 * np.abs(first).max())


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("diffusion", ["0.7", "1 + sin(x * y)", "u * v"])
def test_diffusion_and_reaction_are_only_a_spelling(seed, diffusion):
    spelt = f"ddx(({diffusion}) * ddx(u)) + u * v + ddy(({diffusion}) * ddy(u))"
    case = lattice(seed, [spelt, "laplacian(v)"])
    # A factor that is not a number takes it through the general form, face by face.
    general = merged(
        case, {"species": {"u": {"rate": f"div(({diffusion}) * (1 + 1e-30 * v) * grad(u)) + u * v"}}}
    )
    short = merged(case, {"species": {"u": {"diffusion": diffusion, "reaction": "u * v"}}})
    del short["species"]["u"]["rate"]
    for other in (case, general):
        np.testing.assert_allclose(rates_at_start(other), rates_at_start(short), rtol=0, atol=1e-13)


@pytest.mark.parametrize("seed", seeds(range(12), range(12, 50), range(50, 400)))
def test_the_mass_changes_by_just_what_the_walls_let_in(seed):
    """Under a capacity c the mass is c u, and a wall's flux counts c times."""
    equations, pick = Equations(seed, seed), random.Random(-seed).choice
    capacity = pick(["1", "(1 + x + y^2)"])
    terms = [equations.derivative(equations.scalar(pick([0, 1, 2, 3]))), equations.diffusion("u")]
    case = lattice(seed, [f"({' - '.join(terms[::-1])}) / {capacity}", "laplacian(v)"])
    axes, fluxes = len(case["grid"]["cells"]), {side: pick([0, 0.3, -1.1]) for side in SIDES}
    case["species"]["u"]["boundary"] = {
        side: {"flux": f"{fluxes[side]} / {capacity}"} for side in SIDES[: 2 * axes]
    }
    # The mask's own flux is zero, and it may cover parts of the walls.
    inside = Reference(mpird.load_case(case)).inside
    dx, dy = SIZE[0] / CELLS[0], SIZE[1] / CELLS[1] if axes == 2 else 1
    lengths = [inside[:, 0].sum() * dy, inside[:, -1].sum() * dy, inside[0].sum() * dx, inside[-1].sum() * dx]
    if "disk" in case["grid"].get("mask", ""):
        lengths[3] = 0  # It holds a cell of the top row, but ends short of the wall.
    x, y = np.meshgrid((np.arange(CELLS[0]) + 0.5) * dx, (np.arange(len(inside)) + 0.5) * dy)
    gains = rates_at_start(case)[0] * (1 if capacity == "1" else 1 + x + y**2) * dx * dy
    inflow = sum(fluxes[side] * length for side, length in zip(SIDES[: 2 * axes], lengths, strict=False))
    assert gains.sum() == pytest.approx(inflow, abs=1e-13 * np.abs(gains).sum())


@pytest.mark.parametrize("seed", seeds(range(6), range(6, 24), range(24, 100)))
def test_the_derivatives_by_the_state_and_a_parameter_are_those_of_finite_differences(seed):
    """The parameter is in the operators and the walls, and at 0 it switches a term off."""
    case = random_case(seed)
    case["species"]["v"]["rate"] = "k * laplacian(v) + (k - 1) * ddx(u^2 + ddy(v)) + u"
    case["species"]["v"]["boundary"] |= {"left": {"value": "k^2"}, "right": {"flux": "sin(k)"}}
    if seed % 2:
        case["species"]["v"]["rate"] = "div(k * (2 + sin(x)) * grad(v))"

    def rates_with(k):
        loaded = mpird.load_case(case, {"parameters.k": k})
        return LatticeRates(loaded, quiet_rates(loaded))

    rates, step = rates_with(1.0), 1e-7
    state = rates.vector(Reference(rates.case).initial())
    way = np.random.default_rng(seed).normal(size=len(state))
    symbolic = LatticeRates(rates.case, symbolic_rates(rates.case, "k"))
    for exact, (below, above) in (
        (rates.jacobian(state) @ way, (rates(state - step * way), rates(state + step * way))),
        (
            symbolic.parameter_derivative(state, "k"),
            (rates_with(1 - step)(state), rates_with(1 + step)(state)),
        ),
    ):
        np.testing.assert_allclose(exact, (above - below) / (2 * step), atol=1e-6 * np.abs(exact).max())
