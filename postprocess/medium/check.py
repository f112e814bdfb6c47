"""The verdict on a run in a medium: do its leading modes grow as their eigenvalues say?"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpird.arrays import Array
from mpird.equations.waves import LIMITER
from mpird.storage.reading import Frame, Run
from postprocess.medium.advice import measuring_command, obstacle
from postprocess.medium.analysis import eigenmodes
from postprocess.medium.growth import GrowthMeter, ModeGrowth
from postprocess.medium.linearisation import LinearisedMedium, limits_noise, linearise_medium

PAIRS = 4
"""The most pairs of frames that are measured; half as many with `LARGE` unknowns or more."""
LARGE = 50_000
RESULTS = {"agrees": "passed", "disagrees": "failed"}


@dataclass(frozen=True)
class MediumVerdict:
    verdict: str
    reason: str
    growth_rate: dict[str, Any]
    tests: list[dict[str, str]]


def judge(run: Run) -> MediumVerdict | str:
    """The verdict, or why the theory of a medium has none."""
    linearised = linearise_medium(run.case)
    if isinstance(linearised, str):
        return linearised
    if limits_noise(run.case, linearised.rates, linearised.state):
        return LIMITER
    if isinstance(left := eigenmodes(linearised, left=True), str):
        return left
    if not len(left.values):
        return "no mode of this medium grows or decays"
    leading = complex(left.values[0])
    kind = "base" if linearised.kind == "steady" else linearised.kind
    state = f"the {kind} state ({linearised.state_text}) is {'un' * (leading.real > 0)}stable on this lattice"
    unmeasured = _growth_rate(None) | {"predicted": leading.real}
    found: list[ModeGrowth] = []
    seeded = False
    if run.stride == 1:
        if not np.isfinite(start := _departure(linearised, run.frames[0])).all():
            fault = "the first frame has no values in some cells that are inside the case's mask"
            return _verdict("disagrees", fault, fault, unmeasured, "mask")
        with np.errstate(all="ignore"):
            meter = GrowthMeter(linearised, left)
            found, seeded = _measure(run, linearised, meter, leading), not meter.is_linear(start)
    found.sort(key=lambda each: (each.first_mode, each.uncertainty))
    if worst := next((each for each in found if each.contradicts), None):
        return _verdict("disagrees", _fault_text(worst), _fault_text(worst), _growth_rate(worst))
    # A mode far below the leading one does not show that an instability is as predicted.
    least = 0.5 * leading.real if leading.real > 0 else -np.inf
    if best := next((each for each in found if each.confirms and each.predicted >= least), None):
        return _verdict("agrees", f"{state}, and {_match_text(best)}", _match_text(best), _growth_rate(best))
    why = (
        "the run starts far from the base state, and has no linear frames" if seeded else obstacle(run, found)
    )
    detail = f"{why}; this run would measure it: {measuring_command(run, linearised, leading, found)}"
    return _verdict("not-applicable" if seeded else "inconclusive", f"{state}, but {why}", detail, unmeasured)


def _verdict(
    verdict: str, reason: str, detail: str, growth_rate: dict[str, Any], name: str = "growth"
) -> MediumVerdict:
    test = {"name": name, "result": RESULTS.get(verdict, "not possible"), "detail": detail}
    return MediumVerdict(verdict, reason, growth_rate, [test])


def _departure(linearised: LinearisedMedium, frame: Frame) -> Array:
    rates = linearised.rates
    fields = np.array([np.atleast_2d(frame[name][...]) for name in rates.case.names], float)
    return np.asarray((rates.vector(fields) - linearised.state) / linearised.units)


def _measure(
    run: Run, linearised: LinearisedMedium, meter: GrowthMeter, leading: complex
) -> list[ModeGrowth]:
    """Pairs of frames about one e-folding apart, from the earliest linear frames on."""
    # An event changes the state or the equations, and acts before the frame at its time.
    until = min((event.at for event in run.case.events), default=np.inf)
    frames = [frame for frame in run.frames if frame.time < until * (1 - 1e-9)]
    times = np.array([frame.time for frame in frames])
    found: list[ModeGrowth] = []
    first = pairs = 0
    while first < len(frames) - 1 and pairs < (PAIRS if len(linearised.state) < LARGE else PAIRS // 2):
        second = max(first + 1, int(np.searchsorted(times, times[first] + 1 / abs(leading), "right")) - 1)
        before = _departure(linearised, frames[first])
        if meter.is_linear(before):
            found += meter.measure(
                (frames[first], frames[second]), before, _departure(linearised, frames[second])
            )
            pairs += 1
        else:
            second = max(second, first + first // 4)
        first = second
    return found


def _growth_rate(growth: ModeGrowth | None) -> dict[str, Any]:
    values = (
        (growth.measured, growth.predicted, growth.uncertainty, list(growth.between))
        if growth
        else [None] * 4
    )
    return dict(zip(("measured", "predicted", "uncertainty", "between"), values, strict=True))


def _subject(growth: ModeGrowth) -> str:
    return (
        f"the medium's modes from number {growth.first_mode + 1}"
        if growth.first_mode
        else "the medium's leading modes"
    )


def _match_text(growth: ModeGrowth) -> str:
    miss = max(abs(growth.measured - growth.predicted) / growth.scale, 1e-4)
    text = (
        f"{_subject(growth)} {'grow' if growth.predicted > 0 else 'decay'} at {abs(growth.measured):.4g}, "
        f"within {miss:.2%} of the predicted {abs(growth.predicted):.4g}"
    )
    share = growth.nonlinear / growth.scale
    return text + (f", once nonlinear terms of {share:.0%} are taken off" if share > 0.01 else "")


def _fault_text(growth: ModeGrowth) -> str:
    when = "from t = {:g} to {:g}".format(*growth.between)
    if abs(growth.measured - growth.predicted) < 0.5 * growth.misfit:
        miss = growth.misfit * (growth.between[1] - growth.between[0])
        return (
            f"{when}, the amplitudes of {_subject(growth)} end {100 * miss:.2g}% away from their prediction"
        )
    return (
        f"{_subject(growth)} grow at {growth.measured:.4g} ± {growth.uncertainty:.1g} {when}, "
        f"but theory predicts {growth.predicted:.4g}"
    )
