"""A finished run's errors in time and in space, by Richardson's extrapolation, and what would lessen them."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mpird.case.model import SIDES, Case
from mpird.driver.progress import Reporter
from mpird.driver.simulation import Simulation
from mpird.driver.stopping import Watch
from mpird.driver.verification.comparison import compare
from mpird.equations.system import System
from mpird.errors import InputError, RunError
from mpird.expressions.functions import RANDOM
from mpird.expressions.tree import COORDINATES, walk
from mpird.expressions.vectors import order
from mpird.loading import load_case
from mpird.methods import method_of
from mpird.storage.durable import write_whole

GOALS = 0.01, 0.001
SPACE_SHARE, TIME_SHARE = 0.6, 0.2
"""Of a goal. The rest allows for the estimates' own errors."""
TOLERANCE = 1e-6
"""Of the runs that compare lattices, at most."""
CHEAP = 5e8
"""Cell updates. A lattice four times as fine is tried if it would take about this many or fewer."""
FOURTH_ORDER_COST = 1.7
FEWEST_CELLS = 8


class Estimate(NamedTuple):
    error: float | None = None
    order: float = 0.0
    """At which it is taken to fall."""
    observed: float | None = None
    diverges: float | None = None
    statistics: dict[str, Any] | None = None
    obstacle: str = ""


class Verification:
    """Collective."""

    def __init__(self, run: Simulation, watch: Watch) -> None:
        self._run, self._watch, self.case = run, watch, (case := run.case)
        formulas = [case.grid.mask, *case.parameters.values()]
        for each in case.species:
            formulas += each.initial, each.rate, each.reaction, each.constraint, each.noise, *each.diffusion
            formulas += (wall.amount for wall in each.walls.values())
        for event in case.events:
            formulas += *event.species.values(), *event.parameters.values()
        self._kinds = {part.kind for part in walk(each.symbolic for each in formulas if each)}
        self._has_data = bool(self._kinds & {"file", *RANDOM})
        self._staircase = bool(case.grid.mask) and not case.grid.is_cut
        self._noisy = any(each.noise for each in case.species)
        self._derivatives = max(2, *(order(each.rate) for each in case.derived(System).equations))

    def in_time(self) -> Estimate:
        time, power = self.case.time, min(method_of(self.case).order, 3 if self.case.time.adaptive else 9)
        finer = {"time.tolerance": time.tolerance / 8} if time.adaptive else {"time.dt": (time.dt or 0) / 2}
        return self._estimate([None, finer], 0, power, power, halving=time.adaptive)

    def in_space(self, accuracy: int, budget: float) -> Estimate:
        """The error of the case's own lattice, with operators of this order."""
        if "shift" in self._kinds:
            return Estimate(obstacle="`shift` counts cells, so the equations have no other lattice")
        grid, ratios = self.case.grid, [1.0, 2.0]
        updates = math.prod(grid.cells) * self._run.clock.step * 4 ** (grid.dimensions + 2)
        if updates < budget and not self._noisy:
            ratios.append(4)
        elif not (self._noisy or self._has_data):
            ratios.insert(0, 0.5)
        highest = 8 if grid.stencil.spectral else 1 if self._staircase else accuracy
        assumed = min(highest, 2 if self._has_data else 4)
        settings = [self._lattice(ratio) | self._steps(ratio) | {"grid.order": accuracy} for ratio in ratios]
        found = self._estimate(settings, ratios.index(1), assumed, highest)
        # The third lattice may be too large, or too coarse to be solved.
        if found.obstacle and len(ratios) > 2:
            return self._estimate(settings[ratios.index(1) :][:2], 0, assumed, highest)
        return found

    def cheapest(self, goal: float, time: Estimate, space: dict[int, Estimate]) -> dict[str, Any] | None:
        """The settings that should bring both errors together within the goal."""
        grid, steps, choices = self.case.grid, self.case.time, []
        coarsest = max([0.5, *(min(1, FEWEST_CELLS / each) for each in grid.cells if each > 1)])
        for accuracy, each in space.items():
            if each.error is not None and (each.observed is None or each.observed > 0.5):
                ratio = (each.error / (SPACE_SHARE * goal)) ** (1 / each.order)
                # Nothing is known of lattices far coarser, and data keep their cells whole.
                ratio = max(ratio, 1 if each.observed is None or grid.stencil.spectral else coarsest)
                ratio = math.ceil(ratio) if self._has_data else ratio
                cost = ratio ** (grid.dimensions + 1.5) * (FOURTH_ORDER_COST if accuracy == 4 else 1)
                choices.append((cost, accuracy, ratio))
        if time.error is None or not choices:
            return None
        (_, accuracy, ratio), room = min(choices), TIME_SHARE * goal / max(time.error, 1e-100)
        settings = self._lattice(ratio) | {"grid.order": accuracy}
        if steps.adaptive:
            # The integrators' errors go as the tolerance, or as its power 2/3.
            tolerance = min(goal / 50, steps.tolerance * min(room, room**1.5))
            return settings | {"time.tolerance": _rounded(tolerance, 2)}
        stable = min(1, ratio**-self._derivatives * (0.7 if accuracy > grid.order else 1))
        return settings | {"time.dt": _rounded((steps.dt or 0) * min(stable, room ** (1 / time.order)), 3)}

    def _lattice(self, ratio: float) -> dict[str, Any]:
        grid, axes = self.case.grid, self.case.grid.dimensions
        cells = [1 if self._is_idle(axis) else math.ceil(grid.cells[axis] * ratio) for axis in grid.axes]
        data = {"grid.data_cells": list(grid.data_lattice.cells[:axes])} if self._has_data else {}
        return {"grid.cells": cells, "grid.size": list(grid.size[:axes]), **data}

    def _is_idle(self, axis: int) -> bool:
        """Is it one cell long, with nothing that would vary along it on a finer lattice?"""
        walls = (each.walls.get(side) for each in self.case.species for side in SIDES[axis])
        is_closed = all(each.is_closed for each in walls if each)
        return self.case.grid.cells[axis] == 1 and is_closed and COORDINATES[axis] not in self._kinds

    def _steps(self, ratio: float) -> dict[str, Any]:
        """Lattices are compared under steps whose own error is negligible, which noise does not allow."""
        time = self.case.time
        if self._noisy:
            return {"time.dt": (time.dt or 0) / ratio**self._derivatives}
        return {"time.method": None, "time.dt": None, "time.tolerance": min(TOLERANCE, time.tolerance / 10)}

    def _variant(self, settings: dict[str, Any] | None) -> Case:
        """It ends when the run did, and measures nothing. With None, it is the case itself."""
        if settings is None:
            return self.case
        bare = dict.fromkeys(("time.steady", "time.until", "probes", "maps", "output"))
        case = load_case(
            self.case, bare | {"time.end": self._run.clock.time, "precision": "float64"} | settings
        )
        return replace(case, files={key: self.case.files[key] for key in case.files})

    def _estimate(
        self, settings: list[Any], own: int, assumed: float, highest: float, halving: bool = False
    ) -> Estimate:
        """Of the run at the place `own`, among these from coarse to fine."""
        try:
            with self._run.comm.together():
                cases = list(map(self._variant, settings))
            differences = compare(cases, self._run.comm, self._watch, halving)
        except (InputError, RunError) as error:
            return Estimate(obstacle=f"the finer run failed: {error}")
        if (found := differences[own]).since is not None:
            return Estimate(diverges=found.since, statistics=found.averages())
        floor = 3 * cases[0].time.tolerance
        shares = [each.share for each in differences if each.since is None and each.share > floor]
        observed = math.log2(shares[0] / shares[1]) if len(shares) == 2 else None
        power = assumed if observed is None else min(max(observed, 0.75), highest)
        # A staircase errs erratically, so two lattices differ by more than first order would have it.
        return Estimate(found.share / (1 - 2 ** -(2 if self._staircase else power)), power, observed)


def verify_run(run: Simulation, folder: Path | None, watch: Watch, reporter: Reporter) -> dict[str, Any]:
    """Collective. Says what it finds, and writes that to the folder."""
    reporter.say("Verifying, with finer steps and on other lattices.")
    verification, accuracy = Verification(run, watch), run.case.grid.order
    time, space = verification.in_time(), {accuracy: verification.in_space(accuracy, CHEAP)}
    if time.error is not None and space[accuracy].error is not None and not run.case.grid.stencil.spectral:
        space[6 - accuracy] = verification.in_space(6 - accuracy, CHEAP / 10)
    both = {"time": time, "space": space[accuracy]}
    cheapest = {goal: verification.cheapest(goal, time, space) for goal in GOALS}
    summary = [line for kind, each in both.items() for line in _lines(kind, each, run.case)]
    for goal, settings in cheapest.items():
        if settings:
            flags = (f"--set '{key}={json.dumps(value)}'" for key, value in settings.items())
            summary.append(f"For {100 * goal:g}%: {' '.join(flags)}")
    found = {
        **{f"{kind}_error": _rounded(each.error) for kind, each in both.items()},
        "observed_order": _rounded(space[accuracy].observed, 3),
        "cheapest": {str(goal): settings for goal, settings in cheapest.items()},
        "diverges": {kind: each.diverges for kind, each in both.items()},
        "statistics": {kind: each.statistics for kind, each in both.items()},
        "time": run.clock.time,
        "summary": summary,
    }
    reporter.say("\n".join(f"  {line}" for line in summary))
    if folder:
        text = f"{json.dumps(found, indent=2)}\n".encode()
        run.comm.on_first(lambda: write_whole(folder / "verify.json", text))
    return found


def _lines(kind: str, found: Estimate, case: Case) -> list[str]:
    source, other = ("steps", "finer steps") if kind == "time" else ("lattice", "twice the cells")
    if found.error is not None:
        seen = "" if found.observed is None else f", and falls at order {found.observed:.1f}"
        return [f"The error of the {source} is about {100 * found.error:.2g}% of the contrast{seen}."]
    if found.statistics is None:
        return [f"The error of the {source} is not known: {found.obstacle}."]
    reason = "the noise is another draw"
    if not any(each.noise for each in case.species):
        cause = "it is chaotic, picks another pattern, or is far from resolved"
        reason = f"the run takes another course after t = {found.diverges:.4g}: {cause}"
    return [f"With {other} {reason}. So only statistics can be compared:"] + [
        "  {}: {run:.4g} here and {finer:.4g} there; it varies in time by {scatter:.2g}".format(name, **each)
        for name, each in found.statistics.items()
    ]


def _rounded(value: float | None, digits: int = 5) -> float | None:
    return None if value is None or not math.isfinite(value) else float(f"{value:.{digits}g}")
