"""Seeded random small cases, solved by the default and by SciPy's Radau on the NumPy reference.

python -m tests.steppers.random_kinetics 0 2000
"""

import sys
from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp

import mpird
from mpird.errors import InputError, RunError
from mpird.expressions.tree import walk
from tests.reference import FUNCTIONS, Reference
from tests.support import started

AGREEMENT = 1e-2
MOST_STEPS = 300_000
MOST_EVALUATIONS = 20_000


class Draw:
    """Terms are written in a, b, c and s: the species and the time, each over its unit."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.names = "abc"[: self.pick(1, 2, 2, 3, 3)]
        self.end = round(self.between(3, 60), 2)
        self.terms = {name: [] for name in self.names}
        self.clock = "s"

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def between(self, low, high):
        """Evenly in the logarithm."""
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.3g}")

    def moment(self):
        return round(self.random.uniform(0.1, 0.8) * self.end, 3)

    def timing(self):
        """Between 0 and 1. None is briefer than Radau's longest step."""
        clock, at, width = self.clock, self.moment(), self.between(0.012, 0.1) * self.end
        return self.pick(
            f"({clock} > {at})",
            f"({at} < {clock} < {at + width})",
            f"(abs({clock} - {at}) < {width})",
            f"exp(-(({clock} - {at}) / {width / 2})^2)",
            f"max(0, 1 - abs({clock} - {at}) / {width})",
            f"1 / (1 + (({clock} - {at}) / {width / 2})^8)",
            f"(mod({clock}, {at}) < {width})",
            f"sin({clock} * {self.between(2, 30) / self.end})^2",
        )

    def response(self, name):
        """Between 0 and 1."""
        level = self.between(0.05, 1)
        return self.pick(
            f"({name} > {level})",
            f"({level} < {name} < {1.3 * level})",
            f"{name}^{(hill := self.pick(2, 4, 8))} / ({level}^{hill} + {name}^{hill})",
            f"1 / (1 + exp(({level} - {name}) / {self.between(1e-3, 0.2)}))",
            f"(1 + tanh(({name} - {level}) / {self.between(1e-2, 0.2)})) / 2",
            f"exp(-(({name} - {level}) / {level / 5})^2)",
            f"min(1, max(0, {name} / {level}))",
        )

    def add_term(self):
        own, other = (self.random.permutation(list(self.names)).tolist() * 2)[:2]
        rate, kinds = self.between(0.05, 2), ["logistic", "recovery", "source", "decay", "uptake", "bistable"]
        kind = self.pick(*kinds, *["transfer", "predation", "control", "binding"] * 2 * (own != other))
        half = self.between(1e-5, 1)
        gain, loss = {
            "logistic": (f"{rate} * {own} * (1 - {own})", None),
            "recovery": (
                f"{self.between(5, 60) / self.end} * {own} * "
                f"(where(x < 1.2 or {self.clock} > {self.moment()}, 1, -1) - {own})",
                None,
            ),
            "source": (f"{rate} * {self.timing()}", None),
            "decay": (f"-{rate} * {own} * {self.pick(1, self.timing())}", None),
            "uptake": (f"-{rate} * {own} / ({half} + {own})", None),
            "bistable": (f"{4 * rate} * {own} * (1 - {own}) * ({own} - {self.between(0.1, 0.6)})", None),
            "transfer": (flow := f"{rate} * {other} / ({half} + {other}) * {own} / (1 + {own})", flow),
            "predation": (f"{rate} * {own} * ({other} / (1 + {other}) - 0.2)", f"{rate} * {own} * {other}"),
            "control": (f"{rate} * {self.response(other)}", None),
            "binding": (flow := f"{self.between(1, 1e4)} * ({other} - {self.between(0.2, 5)} * {own})", flow),
        }[kind]
        self.terms[own].append(gain)
        self.terms[other] += [f"-{loss}"] * bool(loss)

    def initial(self):
        level = self.between(0.01, 2)
        return self.pick(
            level,
            0,
            f"{level} * (x < 2)",
            f"{level} * uniform()",
            f"{level} * exp(-x^2)",
            f"{level} * (1.1 + cos(x))",
        )

    def document(self):
        odd = self.pick(False, True)
        tick, *units = (self.between(1e-9, 1e9) if odd else 1.0 for _ in range(4))
        parameters, species = {"s": f"t / {tick}", "boost": 1}, {}
        if self.pick(False, True):
            self.clock, species["clock"] = "clock", {"diffusion": 0, "reaction": 1 / tick, "initial": 0}
        for _ in range(len(self.names) + self.pick(0, 1, 2)):
            self.add_term()
        cells, walled = self.pick([6], [9], [12], [4, 3]), self.pick(False, True)
        for name, unit in zip(self.names, units, strict=False):
            parameters[name] = f"{name.upper()} / {unit}"
            own = species[name.upper()] = {"initial": f"{unit} * ({self.initial()})"}
            own["diffusion"] = self.pick(0, *[self.between(1e-3, 30) / tick] * 3)
            if self.pick(False, False, False, True):
                own["clip"] = [0, self.pick(np.inf, unit * self.between(0.3, 1.5))]
                self.terms[name].append(
                    self.pick("0", "0.2", "-0.1", f"0.3 * cos({self.clock} * {9 / self.end})")
                )
            if walled and own["diffusion"] and self.pick(False, True):
                own["boundary"] = {"left": {"value": unit * self.pick(0, 0.25)}}
            own["reaction"] = f"boost * {unit / tick} * ({' + '.join(self.terms[name]) or 0})"
        events = []
        for at in sorted(self.moment() for _ in range(self.pick(0, 0, 1, 2))):
            name = self.pick(*self.names).upper()
            culled = {"species": {name: f"{name} * where(x > 2, {self.between(1e-6, 0.5)}, 1)"}}
            events.append(
                {"at": at * tick, **self.pick(culled, {"parameters": {"boost": self.between(0.2, 3)}})}
            )
        return {
            "grid": {"cells": cells, "boundary": "no-flux" if walled else "periodic"},
            "time": {"end": self.end * tick},
            "parameters": parameters,
            "species": species,
            "events": events,
        }


class GaveUp(Exception):
    pass


class Rates:
    """The reference's rates for many states at once, with its diffusion as a matrix."""

    def __init__(self, case, budget):
        self.reference = reference = Reference(case)
        self.case, self.shape, self.left = (
            case,
            (len(case.species), reference.inside.size, -1),
            budget,
        )
        units = np.eye(self.shape[1] + 1, self.shape[1]).reshape(-1, *reference.inside.shape)
        columns = np.array(
            [[reference.diffusion(each, unit, 0.0).ravel() for unit in units] for each in case.species]
        )
        self.sources = columns[:, -1, :, None]
        self.matrices = columns[:, :-1].transpose(0, 2, 1) - self.sources
        self.low, self.high = np.array([each.clip or (-np.inf, np.inf) for each in case.species]).T[
            ..., None, None
        ]
        self.roots = [each.reaction.expression for each in case.species]
        nodes = list(walk(self.roots))
        self.known = {each: each.value for each in nodes if each.kind == "number"}
        self.x = np.broadcast_to(reference.columns + 0.5, reference.inside.shape).reshape(-1, 1)
        self.leaves = [each for each in nodes if not each.operands and each.kind != "number"]
        self.operations = [
            (each, FUNCTIONS.get(each.kind) or getattr(np, each.kind)) for each in nodes if each.operands
        ]

    def within(self, flat):
        return np.minimum(np.maximum(flat.reshape(self.shape), self.low), self.high)

    def __call__(self, time, flat):
        self.left -= 1
        if self.left < 0:
            raise GaveUp
        unclipped, state, values = flat.reshape(self.shape), self.within(flat), dict(self.known)
        named = {"t": time, "x": self.x, **dict(zip(self.case.names, state, strict=True))}
        values.update((each, named[each.value or each.kind]) for each in self.leaves)
        for each, function in self.operations:
            result = function(*[values[operand] for operand in each.operands])
            values[each] = 1.0 * result if result.dtype == bool else result
        rates = self.matrices @ state + self.sources
        for index, root in enumerate(self.roots):
            rates[index] += values[root]
        # Newton's method cannot meet a hard bound, so this one is approached in a millionth of the run.
        instant = 1e-6 * self.case.time.end
        least, most = (self.low - unclipped) / instant, (self.high - unclipped) / instant
        return np.minimum(np.maximum(rates, least), most).reshape(flat.shape)


def by_radau(document, tolerance, budget=MOST_EVALUATIONS):
    """The last state, and the least contrast that counts in each species. None if SciPy cannot finish."""
    case = mpird.load_case(document)
    rates, start, end = Rates(case, budget), 0.0, case.time.end
    state = rates.reference.initial()
    units = [float(document["parameters"].get(name.lower(), "/ 1").split("/")[1]) for name in case.names]
    scale, peaks = np.repeat(units, state[0].size), 0.0
    for event in [*case.events, None]:
        stop = event.at if event else end

        def scaled(moment, values, rates=rates):
            return rates(moment * end, values * scale[:, None]) * end / scale[:, None]

        def jacobian(moment, values, scaled=scaled):
            nudges = 1e-7 * np.abs(values) + 1e-14
            found = scaled(moment, np.column_stack([values[:, None] + np.diag(nudges), values]))
            return (found[:, :-1] - found[:, -1:]) / nudges

        first, span = rates.within(state).ravel() / scale, (start / end, stop / end)
        options = {
            "rtol": tolerance,
            "atol": 1e-4 * tolerance,
            "max_step": 0.01,
            "jac": jacobian,
            "vectorized": True,
        }
        try:
            with np.errstate(all="ignore"):
                found = solve_ivp(scaled, span, first, "Radau", **options)
        except (GaveUp, ValueError):
            return None
        if not found.success:
            return None
        path = rates.within(found.y * scale[:, None])
        state, start, peaks = (
            path[..., -1].reshape(state.shape),
            stop,
            np.maximum(peaks, np.abs(path).max(axis=(1, 2))),
        )
        reference = rates.reference
        for name, formula in event.species.items() if event else ():
            state[case.names.index(name)] = reference.value(
                formula, reference.columns, reference.rows, stop, state
            )
        if event and event.parameters:
            changed = {name: each.constant for name, each in event.parameters.items()}
            rates = Rates(
                mpird.load_case({**document, "parameters": document["parameters"] | changed}), budget
            )
    return state, np.maximum(1e-4 * peaks, 1e-7 * np.array(units))


def distance(found, right, floors):
    """As a share of the contrast, or of a tenth of the size where a species is more even than that."""
    scales = np.maximum(np.ptp(right, axis=(1, 2)), 0.1 * np.abs(right).max(axis=(1, 2)))
    return float((np.abs(found - right).max(axis=(1, 2)) / np.maximum(scales, floors)).max())


def outcome(seed):
    """ "agrees", "sensitive", "unsolved" by SciPy, or what is wrong; and the default's steps."""
    document = Draw(seed).document()
    right, found = by_radau(document, 1e-6), None
    try:
        simulation = started(document)
        simulation.advance(simulation.case.time.end, MOST_STEPS)
        found, steps = simulation.values, simulation.clock.step
        fault = "" if simulation.finished else f"not done in {MOST_STEPS} steps"
    except (InputError, RunError) as error:
        fault, steps = str(error), 0
    if right and not fault and distance(found, *right) <= AGREEMENT:
        return "agrees", steps
    right = right or by_radau(document, 1e-6, 10 * MOST_EVALUATIONS)
    tighter = right and (by_radau(document, 1e-8, 10 * MOST_EVALUATIONS) or right)
    if not tighter:
        return "unsolved", steps
    if not fault and distance(found, *tighter) <= AGREEMENT:
        return "agrees", steps
    if distance(right[0], *tighter) > AGREEMENT / 10:
        return "sensitive", steps
    return fault or f"off by {distance(found, *tighter):.3g}", steps


if __name__ == "__main__":
    tally = Counter()
    for each in range(*map(int, sys.argv[1:])):
        verdict, count = outcome(each)
        tally[verdict if verdict in ("agrees", "sensitive", "unsolved") else "wrong"] += 1
        if verdict != "agrees" or count > 20_000:
            print(f"seed {each}: {verdict}, in {count} steps", flush=True)
    print(dict(tally))
    sys.exit(tally["wrong"] > 0)
