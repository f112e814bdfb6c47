"""The tests of small modes, each passed, failed or not possible. A run disagrees with theory if any fails."""

from typing import NamedTuple

import numpy as np

from postprocess.checks.evidence import Evidence
from postprocess.checks.growth import TOLERANCE
from postprocess.checks.rerun import advice
from postprocess.checks.waves import Waves

PASSED, FAILED, NOT_POSSIBLE = "passed", "failed", "not possible"
DECAYED = 0.1
"""A perturbation has decayed when its largest value is below this share of the first frame's."""


class Finding(NamedTuple):
    name: str
    result: str
    detail: str
    beyond_theory: bool = False
    """For a test that was not possible: the theory does not cover this run, whatever frames it has."""

    @property
    def passed(self) -> bool:
        return self.result == PASSED


def growth_test(evidence: Evidence) -> Finding:
    """Small modes must grow or decay at the predicted rates."""
    found, modes = evidence.measurement, evidence.modes
    if fault := _growth_fault(evidence):
        return Finding("growth", FAILED, fault)
    if not found:
        return Finding("growth", NOT_POSSIBLE, f"the growth rate was not measured: {advice(evidence)}")
    miss, spread = abs(found.measured - found.predicted) / found.scale, found.uncertainty / found.scale
    verb, within = "grow" if found.predicted > 0 else "decay", f"within {np.maximum(miss, 1e-4):.2%} of"
    detail = f"{verb} at {abs(found.measured):.4g}, {within} the predicted {abs(found.predicted):.4g}"
    if abs(found.predicted) < 1e-9 * found.scale:
        detail = f"neither grow nor decay, as predicted: their rate is {found.measured:.1g}"
    if modes.limited:
        detail = f"change at rates {within} those that the equations give, limiter and all"
    detail += f" (these frames fix it to {spread:.1%})" if spread > TOLERANCE else ""
    return Finding("growth", PASSED, f"{modes.name} {detail}")


def _growth_fault(evidence: Evidence) -> str | None:
    found, modes = evidence.measurement, evidence.modes
    if found and found.excess > 1:
        rate = f"{found.measured:.4g} ± {found.uncertainty:.1g} from t = {found.start:g} to {found.end:g}"
        return f"{modes.subject(found.place)} grow at {rate}, but theory predicts {found.predicted:.4g}"
    if modes.obstacle:
        return None
    if evidence.has_gaps():
        return "the frames have no values in some cells inside the case's mask"
    if evidence.growth and evidence.growth.unexplained:
        place, time = evidence.growth.unexplained
        return f"{modes.subject(place)} at t = {time:g} are over ten times larger than theory allows"
    if evidence.failed_to_grow():
        return f"{modes.name} should grow at {modes.leading:.4g}, but the run has stayed as it was"
    return None


def drift_test(evidence: Evidence) -> Finding | None:
    """Small modes must turn at the predicted frequencies, which give waves' speeds. None if none turn."""
    modes = evidence.modes
    if not modes.drifts:
        return None
    if turning := evidence.growth and evidence.growth.turning:
        turning = turning[np.isfinite(turning.uncertainty) & (turning.place > 0)]
        wrong, moving = turning.excess > 1, turning.resolved & (turning.predicted > 0.01 * turning.scale)
        turning = turning[wrong if wrong.any() else moving]
    if not turning or not turning.predicted.size:
        return Finding("drift", NOT_POSSIBLE, "it needs two frames in which moving waves are small")
    # Of the modes nearest to the fastest, the best measured.
    distance = np.abs(turning.place / (evidence.fastest[0] or 1.0) - 1)
    ring = turning[int((distance + 10 * turning.uncertainty / turning.scale).argmin())]
    verb, unit = ("move", ring.place) if isinstance(modes, Waves) else ("turn", 1)
    speeds = f"{verb} at {ring.measured / unit:.4g}, and theory predicts {ring.predicted / unit:.4g}"
    return Finding("drift", FAILED if wrong.any() else PASSED, f"{modes.subject(ring.place)} {speeds}")


def decay_test(evidence: Evidence) -> Finding:
    """A small perturbation of a stable state must die away."""
    first, last = evidence.departures
    if last < DECAYED * first:
        return Finding("decay", PASSED, f"the perturbation has decayed to {last / first:.1g} of its size")
    if evidence.noisy:
        return Finding("decay", NOT_POSSIBLE, "the noise keeps it disturbed")
    if evidence.failed_to_decay():
        grown = f"a small perturbation has grown {last / first:.3g} times larger"
        return Finding("decay", FAILED, f"{evidence.modes.stability}, but {grown}")
    detail = (
        "a finite seed need not decay" if evidence.seeded else "the perturbation has not decayed to a tenth"
    )
    return Finding("decay", NOT_POSSIBLE, detail)
