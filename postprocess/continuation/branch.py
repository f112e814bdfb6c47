"""Pseudo-arclength continuation of one branch (Keller, 1977), and the bifurcations on it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from mpird.arrays import Array
from postprocess.continuation.family import Family, Stuck
from postprocess.continuation.points import Point, along_parameter, correct, modes_at, point_at

FIRST, LONGEST, FINE, SHORTEST = 0.003, 0.05, 0.002, 1e-7
"""Steps of arclength, in which the parameter's range is 1. Eigenvalues never force one below FINE."""
BRACKET = 2e-4
"""A bifurcation is interpolated between points this near. Nearer to it, rounding would be magnified."""
UNBOUNDED = 1e6
ENDED = "it reaches the end of the range"
JOINED = "it joins another branch"
CLOSED = "it closes on itself"
STUCK = "it cannot go on"


@dataclass(frozen=True)
class Bifurcation:
    kind: str
    x: Array
    tangent: Array
    kernel: Array
    """[unknown, mode]: the modes that cross. It has none where the branch ends on a more symmetric one."""
    frequency: float = 0.0
    rounding: float = 0.0
    """How far in q it may be misplaced by rounding in the eigenvalue."""


@dataclass
class Branch:
    depth: int
    origin: Bifurcation | None = None
    states: list[Array] = field(default_factory=list)
    unstable: list[int] = field(default_factory=list)
    growth: list[float] = field(default_factory=list)
    bifurcations: dict[int, Bifurcation] = field(default_factory=dict)
    """By their places among the states."""
    end: str = "it was interrupted"

    def add(self, x: Array, unstable: int, growth: float = np.nan) -> None:
        self.unstable.append(unstable)
        self.growth.append(growth)
        self.states.append(x)


def follow(family: Family, branch: Branch, point: Point, most: int) -> Iterator[None]:
    """Add to the branch from this point on, and yield after each step. At last, say why it ends."""
    first, step = point.x, FIRST * 2
    branch.add(first, point.modes.unstable, point.modes.growth(0))
    for _ in range(most - 1):
        try:
            new, found, step = _advance(family, point, step)
        except Stuck as error:
            branch.end = f"{STUCK}: {error}"
            return
        for each, unstable in found:
            branch.bifurcations[len(branch.states)] = each
            branch.add(each.x, unstable)
            if each.kind == "branch" and not each.kernel.size:
                branch.end = JOINED
                return
        branch.add(new.x, new.modes.unstable, new.modes.growth(0))
        yield
        detour = _distance(family, point.x, first) + _distance(family, first, new.x)
        # The eigenvalue that is zero at a branch point takes a while to rise above its rounding.
        has_left = not branch.origin or _distance(family, first, new.x) > LONGEST
        neutral = bool(has_left and point.modes.neutral and new.modes.neutral)
        ends = {
            ENDED: not 1e-9 < new.x[-1] < 1 - 1e-9,
            CLOSED: point.x is not first and detour < 1.02 * _distance(family, point.x, new.x),
            "it grows without bound": np.abs(new.x).max() > UNBOUNDED,
            "an eigenvalue stays zero, so the states are not isolated": neutral,
        }
        if any(ends.values()):
            branch.end = max(ends, key=ends.__getitem__)
            return
        point = new
    branch.end = f"it has the {most} points that were allowed"


def _distance(family: Family, one: Array, other: Array) -> float:
    return float(np.linalg.norm((other - one) * family.weights(one)))


def _advance(family: Family, old: Point, step: float) -> tuple[Point, list[tuple[Bifurcation, int]], float]:
    """The next point; each bifurcation before it, with the unstable modes there; and the next step."""
    while True:
        try:
            new, strain = _step(family, old, step)
            # One mode may turn unstable while another turns stable, which their count would not show.
            was, now = (each.modes.span(slice(each.modes.unstable)) for each in (old, new))
            if step > FINE and (np.linalg.svdvals(was.T @ now) < 0.5).any():
                raise Stuck("modes cross both ways")
            found = list(_locate(family, old, new))
            break
        except Stuck:
            if (step := step / 3) < SHORTEST:
                raise
    longest = min(LONGEST, step * min(2, 0.7 / max(strain, 0.1)))
    # Do not leap far past where an eigenvalue is heading for the axis: it might cross it and come back.
    for index in {new.modes.unstable, max(new.modes.unstable - 1, 0)}:
        before, after = old.modes.growth(index), new.modes.growth(index)
        if before * after > 0 and abs(after) < abs(before):
            longest = min(longest, max(5 * FINE, 1.5 * step * after / (before - after)))
    return new, found, longest


def _step(family: Family, old: Point, step: float) -> tuple[Point, float]:
    """With the share of the allowed bending that it took."""
    guess, direction = old.x + step * old.tangent, old.tangent
    if not 0 <= guess[-1] <= 1:
        step = (np.clip(guess[-1], 0, 1) - old.x[-1]) / old.tangent[-1]
        guess, direction = old.x + step * old.tangent, along_parameter(guess)
    x = correct(family, guess, direction)
    if not -1e-9 <= x[-1] <= 1 + 1e-9:
        raise Stuck("it leaves the range")
    weights = family.weights(old.x)

    def strain(miss: Array) -> float:
        """The state and the parameter are judged apart, so that no flat or narrow loop is missed."""
        moved, missed = (x - old.x) * weights, miss * weights
        parts = (
            np.linalg.norm(missed[at]) / (0.4 * np.linalg.norm(moved[at]) + min(5e-5, 0.1 * step))
            for at in (slice(-1), -1)
        )
        if (worst := max(*parts, np.linalg.norm(missed) / (0.12 * step))) > 1:
            raise Stuck("it has a corner, as where the rates are not smooth")
        return float(worst)

    ahead = strain(x - guess)
    new = point_at(family, x, old.tangent)
    return new, max(ahead, strain(x - step * new.tangent - old.x))


def _between(family: Family, one: Point, other: Point, share: float) -> Array:
    """Hermite's cubic."""
    chord, length = other.x - one.x, _distance(family, one.x, other.x)
    bulge = (1 - share) * (length * one.tangent - chord) - share * (length * other.tangent - chord)
    return np.asarray(one.x + share * chord + share * (1 - share) * bulge)


def _zero(before: float, after: float) -> float:
    return float(np.clip(before / (before - after), 0, 1)) if before != after else 0.5


def _locate(family: Family, one: Point, other: Point, stalls: int = 0) -> Iterator[tuple[Bifurcation, int]]:
    """Regula falsi on each eigenvalue that crosses, or else on the turn in the parameter."""
    fewer, more = sorted((one.modes.unstable, other.modes.unstable))
    turns = one.tangent[-1] * other.tangent[-1] < 0
    if fewer == more and not turns:
        return
    width, bracket = _distance(family, one.x, other.x), BRACKET if fewer < more else FINE
    share = _zero(*(each.modes.growth(fewer) if fewer < more else each.tangent[-1] for each in (one, other)))
    if width > bracket:
        # Aim a little past the root, so that both ends close in and neither lands on it.
        share = 0.5 if stalls > 1 else share + np.copysign(max(0.3 * bracket / width, 0.02), 0.5 - share)
        chord = other.x - one.x
        middle = point_at(family, correct(family, _between(family, one, other, share), chord), chord)
        if max(_distance(family, middle.x, each.x) for each in (one, other)) > 1.01 * width:
            raise Stuck("another branch lies too near to tell them apart")
        yield from _locate(family, one, middle, stalls + 1 if share > 0.7 else 0)
        yield from _locate(family, middle, other, stalls + 1 if share < 0.3 else 0)
    elif fewer == more:
        # A turn at which no eigenvalue crosses is the tip of a pitchfork: beyond it lies the mirror image.
        yield Bifurcation("branch", _between(family, one, other, share), one.tangent, np.zeros((0, 0))), fewer
    else:
        yield from _crossings(family, one, other)


def _crossings(family: Family, one: Point, other: Point) -> Iterator[tuple[Bifurcation, int]]:
    """Within one bracket. Eigenvalues that cross together, as by symmetry, make one bifurcation."""
    fewer, more = sorted((one.modes, other.modes), key=lambda each: each.unstable)
    first, indices = fewer.unstable, np.arange(fewer.unstable, more.unstable)
    shares = np.array([_zero(one.modes.growth(at), other.modes.growth(at)) for at in indices.tolist()])
    jump = more.growth(first) - fewer.growth(first)
    middle = _between(family, one, other, 0.5)
    halfway = modes_at(family, middle, family.jacobian(middle)).growth(first)
    if abs(halfway - fewer.growth(first) - jump / 2) > jump / 4 + more.zero:
        raise Stuck("an eigenvalue jumps across the axis, as where the rates are not smooth")
    frequencies = np.abs(more.values[indices].imag)
    is_real = frequencies <= 1e-3 * jump + 100 * more.zero
    fold = -1
    if one.tangent[-1] * other.tangent[-1] < 0 and is_real.any():
        fold = int(np.where(is_real, np.abs(shares - _zero(one.tangent[-1], other.tangent[-1])), 2).argmin())
    left = list(np.argsort(shares))
    while left:
        share, real = shares[left[0]], is_real[left[0]]
        group = [at for at in left if shares[at] - share < 2e-3 and is_real[at] == real]
        left = [at for at in left if at not in group]
        x, kernel = _between(family, one, other, share), more.span(indices[group])
        kinds = ["fold"] * (fold in group) + ["branch" if real else "hopf"] * (group != [fold])
        pair = more.values[indices[group[0]]]
        twin = fewer.values[np.abs(fewer.values - pair).argmin()]
        frequency = abs(pair.imag + (twin.imag - pair.imag) * _zero(pair.real, twin.real))
        rounding = abs(other.x[-1] - one.x[-1]) * more.zero / jump
        for kind in kinds:
            found = Bifurcation(kind, x, one.tangent, kernel, 0.0 if real else frequency, rounding)
            yield found, int(indices[group].min())
