"""From the tests of a run to its verdict, with the reason in words."""

from mpird.equations.waves import LIMITER
from postprocess.checks import patterns
from postprocess.checks.evidence import Evidence
from postprocess.checks.findings import FAILED, NOT_POSSIBLE, Finding, decay_test, drift_test, growth_test
from postprocess.checks.waves import Waves

AGREES, DISAGREES, NOT_APPLICABLE, INCONCLUSIVE = "agrees", "disagrees", "not-applicable", "inconclusive"
Judgement = tuple[str, str, list[Finding]]
"""The verdict and its reason, which hold unless one of the tests has failed."""


def untested(verdict: str, reason: str) -> Judgement:
    return verdict, reason, [Finding("growth", NOT_POSSIBLE, reason)]


def judge(evidence: Evidence, terms: patterns.Balance) -> Judgement:
    """Where the modes are waves, the last frame's pattern is tested too."""
    growth, modes, (first, last) = growth_test(evidence), evidence.modes, evidence.departures
    if first < 1e-14 and last < 1e-12 and growth.result != FAILED:
        reason = "the run starts exactly at a steady state, so nothing can grow or decay; add a little noise"
        return untested(INCONCLUSIVE, reason)
    tests, confirmed, more = [growth], growth.passed, list(filter(None, [drift_test(evidence)]))
    if modes.limited:
        if growth.passed or any(each.result == FAILED for each in (growth, *more)):
            return AGREES, growth.detail, tests + more
        return untested(NOT_APPLICABLE, LIMITER)
    if isinstance(modes, Waves):
        balance = patterns.balance_test(evidence, terms)
        more = [balance, *filter(None, [patterns.amplitude_test(evidence, modes)]), *more]
    if not evidence.unstable:
        tests.append(decay := decay_test(evidence))
        confirmed = decay.passed or (growth.passed and (last < first or not evidence.seeded))
    elif isinstance(modes, Waves):
        if not (why := patterns.no_pattern(evidence, modes)):
            wavelength = patterns.wavelength_test(evidence, modes, terms, evidence.seeded and not confirmed)
            at_rest = balance if balance.passed and modes.theory.dispersion.kind == "turing" else None
            return *_of_pattern(growth, wavelength, at_rest), [growth, wavelength, *more]
        tests.append(Finding("wavelength", NOT_POSSIBLE, why))
    if confirmed:
        verdict, reason = AGREES, f"and {next(each.detail for each in tests if each.passed)}"
    elif evidence.noisy and not evidence.unstable:
        verdict, reason = NOT_APPLICABLE, f"but {decay.detail}"
    elif evidence.seeded:
        verdict, reason = NOT_APPLICABLE, "but the run starts from a finite seed or finite noise"
    else:
        verdict, reason = INCONCLUSIVE, f"but {'; '.join(each.detail for each in tests[::-1])}"
    return verdict, f"{modes.stability}, {reason}", tests + more


def _of_pattern(growth: Finding, wavelength: Finding, at_rest: Finding | None) -> tuple[str, str]:
    place = wavelength.detail
    if not wavelength.passed:
        return NOT_APPLICABLE if wavelength.beyond_theory else INCONCLUSIVE, place
    if growth.passed:
        return AGREES, f"{growth.detail}, and {place}"
    if at_rest:
        return AGREES, f"{place}, and {at_rest.detail}; {growth.detail}"
    return INCONCLUSIVE, f"{place}, but {growth.detail}"
