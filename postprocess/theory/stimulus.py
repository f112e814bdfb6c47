"""A case without its stimuli: the terms in t that rest at one value for most of the run."""

from dataclasses import replace

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case, Formula
from mpird.expressions.evaluate import evaluate
from mpird.expressions.tree import Expression, number, substitute, walk
from mpird.expressions.vectors import at_zero

SAMPLES = 2**18


def at_rest(case: Case) -> tuple[Case, Array]:
    """The resting case, and the times at which stimuli start and stop by turns. Other terms in t stay."""
    stimuli = list[Array]()

    def resting(current: Expression) -> Expression | None:
        if current.needs != {"t"}:
            return None
        times = np.linspace(0, case.time.end, SAMPLES)
        values = evaluate(current, lambda _: times)
        rest, faint = float(np.median(values)), 1e-12 * np.ptp(values)
        if not np.isfinite(faint) or np.mean(np.abs(values - rest) <= faint) <= 0.5:
            return current
        rest = rest if abs(rest) > faint else 0.0
        stimuli.append(active := values != rest)
        # A pulse that falls between two samples still flips its comparisons.
        for each in walk([current]):
            if each.kind in ("less", "less_equal") and each.needs:
                active[1:] |= np.diff(evaluate(each, lambda _: times)) != 0
        return number(rest)

    def formula(given: Formula) -> Formula:
        if "t" not in given.expression.needs:
            return given
        return replace(given, expression=at_zero(substitute(given.expression, resting), ()))

    species = tuple(each.with_terms(formula) for each in case.species)
    if not stimuli:
        return case, np.zeros(0)
    switches = np.flatnonzero(np.diff(np.any(stimuli, axis=0), prepend=False, append=False))
    # Widened, so as to hold what happens between the samples.
    widened = np.sort(switches - np.resize([1, 0], len(switches)))
    return replace(case, species=species), widened * case.time.end / (SAMPLES - 1)
