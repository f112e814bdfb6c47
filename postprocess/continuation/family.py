"""A case's discrete equations F(u, q) = 0, as the parameter goes from its first value (q = 0) to its last.

A vector x holds u, with each species in a unit of its own, and then q. The case is loaded anew at each
value, so that a parameter may stand anywhere: in a wall, in the lattice's size or behind `steady(...)`. Where
only the rates hold it, they keep it as a symbol, and their trees are built once.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, sparse
from scipy.sparse.csgraph import connected_components

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.discretisation.idle_walls import check_walls
from mpird.discretisation.numpy_rates import symbolic_rates
from mpird.equations.system import relaxed
from mpird.errors import InputError, RunError
from mpird.expressions.spelling import suggestion
from mpird.loading import load_case
from mpird.solvers.resolvent import balancing_units, in_units
from postprocess.medium.lattice import Lattice, steady_obstacle

LARGEST = 300_000
"""The budget for `steady_obstacle`."""
NUDGE = 1e-6
"""In q, for dF/dq. Its error slows Newton's method a little, and moves no solution."""


class Stuck(RunError):
    """Why a state cannot be found, or its stability cannot be told."""


@dataclass(frozen=True)
class Range:
    name: str
    key: str
    own: float
    """The case's value."""
    first: float
    last: float

    @classmethod
    def read(cls, case: Case, text: str) -> "Range":
        """From NAME=FIRST:LAST, with a parameter, or the key of a number such as species.u.diffusion."""
        name, _, ends = (part.strip() for part in text.partition("="))
        key = name if "." in name else f"parameters.{name}"
        own = case.document
        try:
            for part in key.split("."):
                own = own[int(part) if part.isdigit() else part]  # type: ignore[index]
        except (LookupError, TypeError):
            raise InputError(f"the case has no {name!r} to vary{suggestion(name, case.parameters)}") from None
        formula = case.parameters.get(key.removeprefix("parameters."))
        if not isinstance(value := formula.constant if formula else own, int | float):
            raise InputError(
                f"{name} is not one number, so it cannot vary; write it with a parameter that is"
            )
        with suppress(ValueError):
            first, last = map(float, ends.split(":"))
            if 0 < abs(last - first) < np.inf:
                return cls(name, key, value, first, last)
        raise InputError(f"{text!r} is not a range: write {name}=FIRST:LAST, with two different numbers")

    @property
    def logarithmic(self) -> bool:
        return min(self.first, self.last) > 0 and not 1 / 30 < self.last / self.first < 30

    def value(self, q: float) -> float:
        first, last = self.first, self.last
        return float(first ** (1 - q) * last**q if self.logarithmic else first * (1 - q) + last * q)

    def slope(self, q: float) -> float:
        """Of `value`."""
        first, last = self.first, self.last
        return self.value(q) * math.log(last / first) if self.logarithmic else last - first

    def place(self, value: float) -> float:
        own, first, last = map(math.log if self.logarithmic else float, (value, self.first, self.last))
        return (own - first) / (last - first)


def autonomous(case: Case) -> Case:
    """The case without its noise, steps and stimuli. Refuses one that has no steady states to follow."""
    if any(event.parameters for event in case.events):
        raise InputError(
            "events change this case's parameters: set events=none, and the values that you mean"
        )
    quiet = {f"species.{name}.noise": None for name in case.names}
    dropped = dict.fromkeys(("events", "output", "tuning", "time"))
    case = load_case(case, quiet | dropped | {"time.end": case.time.end, "precision": "float64"})
    if obstacle := steady_obstacle(case, LARGEST):
        raise InputError(obstacle)
    check_walls(case)
    return case


class Family:
    """`start` is the vector to begin at: a `frame` [species, z, y, x], or else the case's own start."""

    _symbolic: Lattice | None = None

    def __init__(self, case: Case, varied: Range | None = None, frame: Array | None = None) -> None:
        self.case, self.varied, self._settings = autonomous(case), varied, dict[str, float]()
        self.noisy = any(each.noise for each in case.species)
        self.rates, self._started = lru_cache(4)(self._load), lru_cache(4)(self._start_totals)
        q = varied.place(varied.own) if varied and frame is not None else 0.0
        self.lattice = Lattice(self._case_at(q))
        with np.errstate(all="ignore"):
            state = self.lattice.initial(noise=False) if frame is None else self.lattice.state(frame)
        if not state.size or not np.isfinite(state).all():
            raise InputError("the start is not finite" if state.size else "no cell is inside the mask")
        # Away from the first value, which is often a special one such as zero.
        typical = self.rates(q + np.copysign(0.0123, 0.5 - q))
        self.units = _units(typical, state)
        self.start = np.append(state / self.units, q)
        draws = np.random.default_rng(0).random(len(state))
        generic = state + 0.01 * self.units * draws * (typical.volumes > 0)
        self.totals = _conserved_totals(typical, generic, self.units)
        """[unknown, total]: orthonormal weights."""
        self._sliding = [axis for axis in self.case.grid.axes if _is_invariant(typical, generic, axis)]
        self._surplus: Array | float = 0.0
        if frame is not None and self.totals.size:
            self._surplus = self.start[:-1] @ self.totals - self._started(q)
        self._symbolic = self._with_symbol(generic)
        self.rates.cache_clear()
        # The search behind `steady(...)` is slow, so a start that is not needed is dropped.
        if self._symbolic and not self.totals.size:
            searching = [each for each in self.case.species if "steady" in each.initial.symbolic.needs]
            self._settings = {f"species.{each.name}.initial": 1.0 for each in searching}

    def _with_symbol(self, state: Array) -> Lattice | None:
        """Rates with the parameter as a symbol, if near each end of the range they match the case's own."""
        case, name = self.lattice.case, self.varied.name if self.varied else ""
        if name not in case.parameters or not (scheme := symbolic_rates(case, name)):
            return None
        found = Lattice(case, scheme=scheme)
        found.volumes = self.lattice.volumes
        with suppress(Stuck):
            for own in map(self.rates, (0.0123, 0.9877)):
                misses = np.abs(found.with_values(own.case)(state) - (rates := own(state)))
                if own.case.grid != case.grid or not (misses <= 1e-10 * own.sizes(rates)).all():
                    return None
            return found
        return None

    def _case_at(self, q: float) -> Case:
        value = {self.varied.key: self.varied.value(q)} if self.varied else {}
        return load_case(self.case, self._settings | value)

    def _load(self, q: float) -> Lattice:
        try:
            case = self._case_at(q)
            rates = self._symbolic.with_values(relaxed(case)) if self._symbolic else Lattice(case)
        except InputError as error:
            raise Stuck(f"the case is refused: {' '.join(str(error).split())}") from None
        if not np.array_equal(rates.inside, self.lattice.inside):
            raise Stuck("the parameter changes which cells there are, so the states do not vary smoothly")
        return rates

    def _start_totals(self, q: float) -> Array:
        """They follow the parameter, if the case's start does."""
        return self.rates(q).initial() / self.units @ self.totals if self.totals.size else np.zeros(0)

    def __call__(self, x: Array) -> Array:
        """The rates, and then by how much each total is missed."""
        misses = x[:-1] @ self.totals - self._started(x[-1]) - self._surplus
        return np.append(self.rates(x[-1])(x[:-1] * self.units) / self.units, misses)

    def jacobian(self, x: Array) -> sparse.csr_array:
        return in_units(self.rates(x[-1]).jacobian(x[:-1] * self.units), self.units)

    def parameter_slope(self, x: Array) -> Array:
        """dF/dq: exact, unless the parameter moves the lattice, a total or `steady(...)`."""
        if self.varied and self._symbolic and not self.totals.size:
            slope = self.rates(x[-1]).parameter_derivative(x[:-1] * self.units, self.varied.name)
            # The slope of a formula such as a^b may have no value where the formula has.
            if np.isfinite(slope).all():
                return np.asarray(slope * self.varied.slope(x[-1]) / self.units)
        nudge = np.copysign(NUDGE, 0.5 - x[-1])
        return np.asarray((self(np.append(x[:-1], x[-1] + nudge)) - self(x)) / nudge)

    def translations(self, x: Array) -> Array:
        """[unknown, direction]: orthonormal ways in which a pattern can slide along periodic axes."""
        fields, slopes = self.lattice.fields(x[:-1]), np.zeros((len(x) - 1, 3))
        for axis in self._sliding:
            count = fields.shape[-1 - axis]
            factors = 1j * np.arange(count // 2 + 1).reshape(-1, *[1] * axis)
            slope = fft.irfft(factors * fft.rfft(fields, axis=-1 - axis), count, axis=-1 - axis)
            slopes[:, axis] = self.lattice.vector(slope)
        directions, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
        return np.asarray(directions[:, strengths > 1e-5 * max(np.sqrt(len(x)), 100 * strengths[0])])

    def sizes(self, x: Array) -> Array:
        return np.append(np.maximum(self.lattice.sizes(x[:-1]), 1), 1)

    def weights(self, x: Array) -> Array:
        """Of arclength near x: the root mean square of u, as a share of each species' size, beside q."""
        return np.append(1 / self.sizes(x)[:-1] / np.sqrt(len(x) - 1), 1)

    def fields(self, x: Array) -> Array:
        """[species, ...] in the case's units, with NaN where a species does not live."""
        return self.lattice.shown(x[:-1] * self.units).reshape(-1, *self.case.grid.shape)

    def where(self, x: Array) -> str:
        return f"{self.varied.name} = {self.varied.value(x[-1]):.7g}" if self.varied else "the start"


@np.errstate(all="ignore")
def _units(rates: Lattice, state: Array) -> Array:
    """Each species' size; or, if it is all but absent, the amount at which its own rate turns nonlinear."""
    sizes, jacobian, units = rates.sizes(state), rates.jacobian(state), np.zeros(len(state))
    for own in np.repeat(np.eye(rates.species, dtype=bool), len(state) // rates.species, axis=1):
        linear, size = (jacobian @ own)[own], sizes[own][0]
        for amount in [size, *(each for each in np.logspace(-15, 15, 31) if each > size)]:
            raised = rates.jacobian(state + amount * own)
            bend = np.median(np.abs((raised @ own)[own] - linear))
            if bend > 0.1 * np.median(np.abs(linear)) + 1e-12 * abs(raised).max():
                units[own] = amount
                break
    # An absent species whose own rate is linear takes its unit from those that it is coupled to.
    balanced = balancing_units(jacobian, rates.species)
    coupled = balanced * ((units / balanced).max() or (sizes / balanced).max() or 1.0)
    return np.where(units > 0, units, np.where(sizes > 1e-6 * coupled, sizes, coupled))


def _conserved_totals(rates: Lattice, generic: Array, units: Array) -> Array:
    """The sums of species that no state's rates change, in each of a few separate regions."""
    jacobian = in_units(rates.jacobian(generic), units)
    labels = connected_components(jacobian, directed=False)[1]
    species = np.repeat(np.arange(rates.species), len(generic) // rates.species)
    groups = species + rates.species * labels * (len(np.unique(labels[rates.volumes > 0])) <= 20)
    volumes = rates.volumes * rates.mass / rates.volumes.max()
    sums = (groups[:, None] == np.unique(groups[volumes > 0])) * volumes[:, None]
    changes = np.vstack([jacobian.T @ sums, rates(generic) / units @ sums / np.sqrt(len(generic))])
    if not np.isfinite(changes).all():
        raise Stuck("the rates are not finite near the start")
    scales = np.linalg.norm(abs(jacobian).T @ sums, axis=0)
    scales[scales == 0] = 1
    _, strengths, laws = np.linalg.svd(changes / scales, full_matrices=False)
    return np.asarray(np.linalg.qr(sums / scales @ laws[strengths <= 1e-14].T)[0])


def _is_invariant(rates: Lattice, generic: Array, axis: int) -> bool:
    """Does shifting a state by a cell along this axis merely shift its rates?"""

    def shifted(vector: Array) -> Array:
        return rates.vector(np.roll(rates.fields(vector), 1, -1 - axis))

    if not rates.case.grid.periodic[axis]:
        return False
    change = rates(generic)
    return bool((np.abs(rates(shifted(generic)) - shifted(change)) <= 1e-11 * rates.sizes(change)).all())
