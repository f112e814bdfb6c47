"""All the branches that can be reached from one steady state, by switching at branch points."""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from mpird.arrays import Array
from postprocess.continuation.branch import CLOSED, FIRST, Bifurcation, Branch, follow
from postprocess.continuation.family import Family, Stuck
from postprocess.continuation.points import Point, along_parameter, correct, first_state, point_at

KEPT_VALUES = 2**26


@dataclass
class Diagram:
    family: Family
    branches: list[Branch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False

    def explore(self, depth: int, most: int, points: int) -> None:
        """At `most` so many branches, of so many `points` each. Ctrl-C keeps what has been found."""
        shown = time.monotonic()
        try:
            for branch, point in self._departures(depth, most):
                room = KEPT_VALUES // len(point.x) - sum(len(each.states) for each in self.branches)
                self.branches.append(branch)
                for _ in follow(self.family, branch, point, min(points, max(room, 2))):
                    if time.monotonic() > shown + 5:
                        place = f"point {len(branch.states)}, {self.family.where(branch.states[-1])}"
                        print(f"branch {len(self.branches) - 1}: {place}", file=sys.stderr)
                        shown = time.monotonic()
        except KeyboardInterrupt:
            self.branches = [each for each in self.branches if each.states]
            if not self.branches:
                raise
            self.interrupted = True
            self.notes.append("it was interrupted, so branches may be missing")

    def _departures(self, depth: int, most: int) -> Iterator[tuple[Branch, Point]]:
        """Each new branch and its first point, breadth first. Follow each before taking the next."""
        family, x = self.family, first_state(self.family)
        start = point_at(family, x, along_parameter(x))
        if x[-1] > 1e-9:
            yield Branch(0), replace(start, tangent=-start.tangent)
        if x[-1] < 1 - 1e-9 and not any(each.end == CLOSED for each in self.branches):
            yield Branch(0), start
        passed = []
        for parent in self.branches:
            for origin in parent.bifurcations.values():
                if origin.kind != "branch" or not origin.kernel.size:
                    continue
                if parent.depth >= depth or len(self.branches) >= most:
                    passed.append(origin)
                    continue
                for point in self._switch(origin):
                    if len(self.branches) >= most:
                        passed.append(origin)
                        break
                    branch = Branch(parent.depth + 1, origin)
                    branch.add(origin.x, point.modes.unstable)
                    yield branch, point
        if passed:
            self.notes.append(
                f"with a depth of {depth} and at most {most} branches, not all were followed from "
                f"{len(passed)} branch point(s), the first at {family.where(passed[0].x)}"
            )

    def _switch(self, origin: Bifurcation) -> Iterator[Point]:
        """A first point on each branch that leaves here, but for known ones and mirror images."""
        family, multiplicity = self.family, origin.kernel.shape[1]
        taken, failures = list[Array](), list[str]()
        for direction in _directions(family, origin):
            try:
                x = _depart(family, origin, direction)
                shape = _shape(family, origin.x, x - origin.x)
                near = 0.003 if multiplicity == 1 else 0.03
                is_image = any(np.abs(shape - each).max() < near for each in taken)
                taken.append(shape)
                if not is_image and not self._is_known(origin, shape) and 0 < x[-1] < 1:
                    yield point_at(family, x, x - origin.x)
            except Stuck as error:
                failures.append(str(error))
        place = family.where(origin.x)
        if failures and (multiplicity == 1 or not taken):
            self.notes.append(f"a branch from {place} could not be started: {failures[0]}")
        elif multiplicity > 2:
            self.notes.append(f"{multiplicity} modes cross at {place}; more branches may leave it")

    def _is_known(self, origin: Bifurcation, shape: Array) -> bool:
        """Has a branch already come through this point, or its mirror image, in this direction?"""
        family, here = self.family, _shape(self.family, origin.x, origin.x)
        return any(
            np.abs(_shape(family, each.x, sign * each.tangent) - shape).max() < 0.1
            for branch in self.branches
            for each in branch.bifurcations.values()
            if abs(each.x[-1] - origin.x[-1]) < 1e-4
            and np.abs(_shape(family, each.x, each.x) - here).max() < 0.01
            for sign in (1, -1)
        )


def _shape(family: Family, x: Array, direction: Array) -> Array:
    """Moments of a direction, which no reflection, rotation or translation changes."""
    unit = direction * family.weights(x)
    unit /= np.linalg.norm(unit) or 1.0
    species = unit[:-1].reshape(family.lattice.species, -1) * np.sqrt(len(x) - 1)
    moments = np.array([(species**power).mean(axis=1) for power in (1, 2, 3, 4)])
    return np.append(moments / max(1, moments.max() / 4), unit[-1])


def _directions(family: Family, origin: Bifurcation) -> Iterator[Array]:
    """Where several modes cross, branches leave along their symmetric mixtures: stripes and spots.

    Those are the parts, among the modes, of a single cell, a line or a plane through the modes' peak.
    """
    kernel, lattice, weights = origin.kernel, family.lattice, family.weights(origin.x)
    strength = lattice.fields((kernel**2).sum(axis=1))
    peak = np.unravel_index(strength.round(12).argmax(), strength.shape)
    species, *offsets = (each - at for each, at in zip(np.indices(strength.shape), peak, strict=True))
    level = [each == 0 for each in offsets[::-1]]
    probes = [np.logical_and.reduce(level), *level, offsets[-1] == offsets[-2]]
    probes += [first & second for first, second in combinations(level, 2) if len(level) == 3]
    mixtures = [lattice.vector(each & (species == 0)) @ kernel for each in probes]
    if kernel.shape[1] == 1:
        mixtures = mixtures[:1]
    elif kernel.shape[1] == 2:
        along, across = mixtures[0], mixtures[0][::-1] * [1, -1]
        order = -1 if family.case.grid.dimensions == 1 else 1
        mixtures = [along + across, along - across, along, across][::order]
    for mixture in mixtures:
        if np.linalg.norm(mixture) > 1e-3 * np.sqrt(strength.max()):
            direction = np.append(kernel @ mixture, 0)
            direction /= np.linalg.norm(direction * weights)
            direction -= origin.tangent * (direction * weights**2 @ origin.tangent)
            if (length := np.linalg.norm(direction * weights)) > 1e-3:
                yield from (direction / length, -direction / length)


def _depart(family: Family, origin: Bifurcation, direction: Array) -> Array:
    """The plane at right angles to `direction` misses the old branch, so a state on it is on a new one."""
    reason = "no state lies near"
    for step in FIRST / 8.0 ** np.arange(3):
        try:
            x = correct(family, origin.x + step * direction, direction)
        except Stuck as error:
            reason = str(error)
        else:
            if np.linalg.norm((x - origin.x) * family.weights(x)) < 3 * FIRST:
                return x
    raise Stuck(reason)
