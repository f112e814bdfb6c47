"""What `check` found, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpird.storage.reading import Run
from postprocess.checks.events import event_times
from postprocess.checks.findings import FAILED, Finding
from postprocess.checks.judgement import AGREES, DISAGREES, NOT_APPLICABLE
from postprocess.checks.story import Story
from postprocess.plain import aligned, figure

SUBJECTS = {"growth": "growth rate"} | {each: each for each in ("decay", "wavelength", "amplitude", "drift")}
"""What each test that compares the run with a prediction is about."""


def summary(
    verdict: str, story: Story, tests: Sequence[Finding], warnings: Sequence[str], failed: bool, when: str
) -> str:
    """One plain sentence: what happened, and what theory makes of it. `when` names the frames tested."""
    subjects = [SUBJECTS[each.name] for each in tests if each.passed and each.name in SUBJECTS]
    listed = " and ".join(filter(None, (", ".join(subjects[:-1]), *subjects[-1:])))
    confirmed = f"the {listed} {'are' if len(subjects) > 1 else 'is'} as theory predicts"
    if verdict == DISAGREES:
        faults = [each.name for each in tests if each.result == FAILED]
        return f"This run does not behave as its equations say it should: it fails the {faults[0]} test."
    if failed:
        return "The run failed before its end, so its result should not be used."
    if verdict == NOT_APPLICABLE:
        opinion = f"{confirmed}, but linear theory does not cover the rest"
        opinion = opinion if subjects else "linear theory does not cover this run"
    elif not subjects:
        opinion = "these frames cannot be compared with theory"
    elif verdict == AGREES:
        opinion = confirmed
    else:
        untested = "wavelength" if tests[0].passed else "growth rate"
        opinion = f"{confirmed}, but the {untested} could not be tested"
    opinion = f"{when}, {opinion}" if when and subjects else opinion
    caveat = f", though {warnings[0].partition(';')[0]}" if warnings else ""
    return f"{story.text[0].upper()}{story.text[1:]}; {opinion}{caveat}."


def check_text(result: Mapping[str, Any]) -> str:
    tests = [(each["name"], f"{each['result']}: {each['detail']}") for each in result["tests"]]
    warnings = result["numerics"]["warnings"] if result["numerics"] else []
    reason = result["reason"].removesuffix("".join(f"; {each}" for each in warnings))
    rows = [*check_facts(result), ("reason", reason)]
    parts = [f"{result['verdict']}: {result['summary']}", "Tests", aligned(tests), "Measures", aligned(rows)]
    parts += [f"Warning: {each}." for each in warnings]
    if result["command"]:
        parts += ["To measure the growth rate:", f"  {result['command']}"]
    return "\n".join(parts)


def _numerics_facts(numerics: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for label, key in (("time step", "step_error"), ("lattice", "lattice_error")):
        if numerics[key] is not None and round(numerics[key], 3):
            rows.append((label, f"shifts the fastest wave's rate by {numerics[key]:+.1%}"))
    if span := numerics["cells_per_wavelength"]:
        rows.append(("resolution", f"{span:.3g} cells to the wavelength that grows fastest"))
    return rows


def check_facts(result: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What `check` found, as labelled lines."""
    settled = {True: ", settled", False: ", still changing", None: ""}[result["settled"]]
    link = "in" if result["pattern"] in ("uniform", "unsteady", "mixed") else "of"
    rows = [("pattern", f"{result['pattern']} {link} {result['species']} at t = {result['time']:g}{settled}")]
    if result["spacing"]:
        rows.append(("spacing", f"{result['spacing']:.4g} between nearest neighbours"))
    for key in ("wavenumber", "growth_rate"):
        known = [
            f"{figure(result[key][each], 4)} {each}"
            for each in ("measured", "predicted")
            if result[key][each] is not None and (each == "measured" or result["verdict"] != NOT_APPLICABLE)
        ]
        if known:
            rows.append((key.replace("_", " "), ", ".join(known)))
    if result["wavelength"]:
        rows.append(("wavelength", figure(result["wavelength"], 4)))
    if result["orientation"] is not None:
        rows.append(("orientation", f"{result['orientation']:.0f}° to the x axis"))
    zones = f"{result['zones']} with {result['species']} above {figure(result['zone_level'], 4)}"
    if result["zones"]:
        zones += f"; mean size {figure(result['zone_size'], 3)}, mean peak {figure(result['zone_peak'], 3)}"
    # The islands of noise are not zones of a pattern.
    rows += [("zones", zones)] * (result["pattern"] != "noise")
    return [*rows, *(_numerics_facts(result["numerics"]) if result["numerics"] else ())]


def cautions(run: Run) -> list[str]:
    notes = []
    if not run.finished and not run.failure:
        notes.append(f"the run is unfinished, at t = {run.frames[-1].time:g} of {run.case.time.end:g}")
    if times := event_times(run):
        listed = ", ".join(f"{each:g}" for each in times[:6]) + ", ..." * (len(times) > 6)
        notes.append(f"events acted at t = {listed}; only undisturbed frames are compared with theory")
    if run.missing:
        notes.append(f"{len(run.missing)} frame(s) are missing, from number {run.missing[0]}")
    return notes
