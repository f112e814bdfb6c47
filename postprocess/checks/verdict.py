"""The check of a run: its story, its tests and their verdict, as plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpird.equations.system import whole_system
from mpird.methods.accuracy import GrowthAccuracy
from postprocess import views
from postprocess.checks.eigenmodes import eigenvectors_of
from postprocess.checks.events import undisturbed
from postprocess.checks.evidence import Evidence
from postprocess.checks.findings import FAILED, NOT_POSSIBLE, Finding
from postprocess.checks.judgement import DISAGREES, INCONCLUSIVE, NOT_APPLICABLE, judge, untested
from postprocess.checks.modes import STRIDE, read_state
from postprocess.checks.patterns import balance
from postprocess.checks.rerun import measuring_command
from postprocess.checks.story import story
from postprocess.checks.waves import Waves, uniform_theory, waves_of
from postprocess.checks.wording import summary
from postprocess.measures.origin import sparse_sample
from postprocess.measures.survey import Survey, survey
from postprocess.medium.analysis import ILL_CONDITIONED, NO_STATE
from postprocess.plain import plain
from postprocess.theory.linearisation import Linearisation
from postprocess.theory.stimulus import at_rest

ALLOWED, FEWEST_CELLS = 0.05, 5
"""Without a warning: the step's or the lattice's share of the growth rate, and the cells to a wavelength."""


@dataclass(frozen=True)
class Check:
    survey: Survey
    evidence: Evidence | None
    theory: Linearisation | None
    """Of the uniform state, whether or not waves are the modes."""
    verdict: str
    reason: str
    tests: list[Finding]
    when: str
    """Which frames were tested, if not all."""

    @np.errstate(all="ignore")
    def as_json(self) -> dict[str, Any]:
        """What `check --json` prints."""
        run, evidence, measures = self.survey.run, self.evidence, self.survey.summary
        wavelength = measures["wavelength"]
        wavenumber = {"measured": wavelength and 2 * np.pi / wavelength, "predicted": None, "band": None}
        growth: dict[str, Any] = dict.fromkeys(("measured", "predicted", "uncertainty", "between"))
        state = command = None
        if evidence:
            wavenumber |= {"predicted": evidence.fastest[0] if evidence.band else None, "band": evidence.band}
            if evidence.modes.uniform:
                state = dict(zip(run.case.names, evidence.modes.ranges[:, 0], strict=True))
            growth["predicted"] = evidence.modes.leading
            if found := evidence.measurement:
                growth = {key: vars(found).get(key, (found.start, found.end)) for key in growth}
            # No setting takes a stimulus out of a formula.
            if self.tests[0].result == NOT_POSSIBLE and len(run.frames) > 1 and not at_rest(run.case)[1].size:
                command = measuring_command(evidence)
        errors, told = evidence and _numerics(evidence), story(self.survey)
        warnings = errors["warnings"] if errors else []
        lead = summary(self.verdict, told, self.tests, warnings, bool(run.failure), self.when)
        tests = [{"name": each.name, "result": each.result, "detail": each.detail} for each in self.tests]
        result = {"verdict": self.verdict, "summary": lead, "reason": "; ".join([self.reason, *warnings])}
        judged = {"story": told._asdict(), "tests": tests, "numerics": errors, "command": command}
        compared = {"wavenumber": wavenumber, "growth_rate": growth, "steady_state": state}
        ending = {"finished": run.finished, "failure": run.failure}
        return dict(plain({**result, **judged, **measures, **compared, **ending}))


def _numerics(evidence: Evidence) -> dict[str, Any] | None:
    """How far the result depends on the time step and the lattice. None where waves are not the modes."""
    if not isinstance(waves := evidence.modes, Waves):
        return None
    accuracy = GrowthAccuracy(waves.theory.waves, (waves.vectors[:, waves.peak],))
    # The rate of a stable state matters only to a run that was seen to decay at it.
    matters = evidence.unstable or accuracy.continuum_rate > 0 or (evidence.growth and evidence.growth.peak)
    step = accuracy.step_warning(ALLOWED) if matters else None
    lattice = accuracy.lattice_warning(ALLOWED, FEWEST_CELLS) if matters else None
    return {
        "continuum_rate": accuracy.continuum_rate,
        "lattice_rate": accuracy.lattice_rate,
        "stepped_rate": accuracy.stepped_rate,
        "step_error": None if waves.dt is None or waves.marginal else accuracy.step_error,
        "lattice_error": None if waves.marginal else accuracy.lattice_error,
        "cells_per_wavelength": accuracy.cells_per_wavelength,
        "dt": accuracy.sufficient_dt if step else None,
        "cells": accuracy.sufficient_cells if lattice else None,
        "warnings": [each for each in (step, lattice) if each],
    }


@np.errstate(all="ignore")
def check(measures: Survey) -> Check:
    tested, when = measures, ""
    if part := undisturbed(measures.run):
        tested, when = survey(part[0], measures.species, measures.given_level), part[1]
    run, terms = tested.run, balance(tested.run, tested.crop)
    theory = uniform_theory(run, tested.origin)
    found = _evidence(tested, theory)
    if isinstance(found, str):
        verdict, reason, tests = untested(NOT_APPLICABLE, found)
    elif len(measures.run.frames) < 2:
        verdict, reason, tests = untested(INCONCLUSIVE, "there is only one frame so far")
    elif len(run.frames) < 2:
        reason = f"{found.modes.stability}, but they leave no two frames to compare"
        verdict, reason, tests = untested(NOT_APPLICABLE, reason)
    else:
        verdict, reason, tests = judge(found, terms)
    # Modes that a limiter or rounding has chosen can show a run to be wrong, but say nothing of stability.
    evidence = None if isinstance(found, str) or found.modes.limited else found
    if evidence and not evidence.modes.conditioned:
        evidence = None
        if all(each.result != FAILED for each in tests):
            verdict, reason, tests = untested(NOT_APPLICABLE, ILL_CONDITIONED)
    tests.append(terms.checkerboard)
    if faults := [each.detail for each in tests if each.result == FAILED]:
        verdict, reason = DISAGREES, faults[0]
    reason = f"{when}, {reason}" if when else reason
    if run.failure and verdict != DISAGREES:
        verdict, reason = INCONCLUSIVE, f"the run failed ({run.failure}); before that, {reason}"
    uniform = None if isinstance(theory, str) else theory
    return Check(measures, evidence, uniform, verdict, reason, tests, when)


def _evidence(tested: Survey, theory: Linearisation | str) -> Evidence | str:
    """Over waves where they are the modes, and else over eigenvectors; or why there are neither."""
    run = tested.run
    if run.stride > 1 and any("far" in each.rate.needs for each in whole_system(run.case).equations):
        return STRIDE
    waves = theory if isinstance(theory, str) else waves_of(run, theory)
    modes = eigenvectors_of(run) if isinstance(waves, str) else waves
    found = modes if isinstance(modes, str) else Evidence(tested, modes)
    if isinstance(waves, str) and run.stride == 1 and _is_left_behind(found):
        later = eigenvectors_of(run, read_state(run.frames[-1], run.case, views.whole(run)))
        found = found if isinstance(later, str) else Evidence(tested, later)
    if isinstance(found, str):
        return "; ".join(dict.fromkeys(map(str, (waves, found))))
    # A state in which a species is negative, though never in the run, needs growth about it to be measured.
    values = sparse_sample(run, views.spread(len(run.frames), 8)).swapaxes(0, 1)
    for name, own, (low, _) in zip(run.case.names, values, found.modes.ranges, strict=True):
        if low < -1e-6 * own.max(initial=0) < 0 and not (own < 0).any() and not found.measurement:
            return f"the steady state that was found has negative {name}, which the run never has"
    return found


def _is_left_behind(found: Evidence | str) -> bool:
    """Is there no state near the start, or an empty one that a seed invades?"""
    if isinstance(found, str):
        return found == NO_STATE
    empty = not found.modes.ranges.any(axis=1).all()
    return empty and found.unstable and found.seeded and not found.measurement
