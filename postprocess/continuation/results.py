"""A steady state or a diagram, as plain data, as text and as files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from mpird.arrays import Array
from mpird.case.model import Case
from mpird.errors import InputError
from postprocess.continuation.branch import CLOSED, ENDED, JOINED, Branch
from postprocess.continuation.diagram import Diagram
from postprocess.continuation.family import Family, Range
from postprocess.continuation.points import SPARE, first_state, modes_at
from postprocess.medium.analysis import MediumTheory
from postprocess.plain import aligned, plain, write_table

MEASURES: dict[str, Callable[[Array, Array], Any]] = {
    "max": lambda values, _: values.max(),
    "min": lambda values, _: values.min(),
    "mean": lambda values, volumes: np.average(values, weights=volumes),
    "rms": lambda values, volumes: np.sqrt(np.average(values**2, weights=volumes)),
}
KINDS = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}


def steady(case: Case, frame: Array | None, out: Path | None) -> dict[str, Any]:
    family = Family(case, None, frame)
    x = first_state(family)
    state, modes = x[:-1] * family.units, modes_at(family, x, jacobian := family.jacobian(x), sure=SPARE + 2)
    modes = modes.only(modes.values.real >= modes.floor)
    result = {
        "eigenvalues": [[each.real, each.imag] for each in modes.values],
        "unstable": modes.unstable,
        "residual": np.abs(family.lattice(state)).max(),
        "moved": _moved(family, x),
        "totals": family.totals.shape[1],
        "translations": family.translations(x).shape[1],
        "state": _measured(family, x),
        "notes": _cautions(family, x, frame),
    }
    if out:
        from postprocess.medium.pictures import modes_figure
        from postprocess.pictures.style import save

        shapes = np.array([family.fields(np.append(each, 0)) for each in modes.vectors])
        shapes = np.array([(each / (each.flat[np.nanargmax(np.abs(each))] or 1)).real for each in shapes])
        _write_fields(out / "state.npz", case, family.fields(x))
        _write_fields(
            out / "modes.npz", case, shapes.reshape(-1, len(case.names), *case.grid.shape).swapaxes(0, 1)
        )
        drawn = modes.only((modes.values.imag >= 0) & modes.vectors.any(axis=1))
        save(modes_figure(MediumTheory(family.lattice, state, "steady", jacobian, drawn)), out / "steady.png")
    return dict(plain(result))


def explored(case: Case, frame: Array | None, vary: str, depth: int, most: int, points: int) -> Diagram:
    varied, notes = Range.read(case, vary), []
    if frame is not None and (varied.own - varied.first) * (varied.own - varied.last) > 0:
        is_before = abs(varied.own - varied.first) < abs(varied.own - varied.last)
        varied = replace(varied, first=varied.own) if is_before else replace(varied, last=varied.own)
        notes.append(f"the range was widened to the run's own value, {varied.name} = {varied.own:g}")
    diagram = Diagram(Family(case, varied, frame), notes=notes)
    diagram.explore(depth, most, points)
    diagram.notes += _cautions(diagram.family, diagram.branches[0].states[0], frame)
    return diagram


def _moved(family: Family, x: Array) -> float:
    return float((np.abs(x - family.start) / family.sizes(x)).max())


def _cautions(family: Family, x: Array, frame: Array | None) -> list[str]:
    notes = ["the noise is left out"] * family.noisy
    if frame is not None and (moved := _moved(family, x)) > 0.05:
        notes += [f"the last frame is {moved:.0%} away from this steady state, which the run may never reach"]
    if not family.rates(x[-1]).is_smooth(x[:-1] * family.units):
        notes += ["the rates have a kink at this state, as a limiter gives, so its eigenvalues may mislead"]
    return notes


def _measured(family: Family, x: Array) -> dict[str, Any]:
    parts = map(family.lattice.by_species, (x[:-1] * family.units, family.lattice.volumes))
    species = zip(family.case.names, *parts, strict=True)
    place = {"parameter": family.varied.value(x[-1])} if family.varied else {}
    return place | {f"{name}_{word}": of(*each) for name, *each in species for word, of in MEASURES.items()}


def _prediction(family: Family, branch: Branch) -> list[dict[str, Any]]:
    """The amplitude equation's parabola, for a pitchfork from a uniform state.

    Its coefficient is the lattice's own, from the branch's first state, whose amplitude is tiny.
    """
    if branch.origin is None or len(branch.states) < 3:
        return []
    onset, first, second = branch.states[:3]
    if max(map(np.ptp, family.lattice.by_species(onset[:-1]))) > 1e-5:
        return []
    drift = (first[-1] - onset[-1]) * branch.origin.tangent / branch.origin.tangent[-1]
    mode = first - onset - drift
    further = (second - onset)[:-1] @ mode[:-1] / (mode @ mode)
    if not abs(second[-1] - onset[-1] - further**2 * drift[-1]) < 0.2 * further**2 * abs(drift[-1]):
        return []
    reach = min(np.sqrt(0.15 / abs(drift[-1])), 0.3 / np.abs(mode / family.sizes(onset)).max())
    return [_measured(family, onset + each * mode + each**2 * drift) for each in np.linspace(0, reach, 20)]


def describe(diagram: Diagram) -> dict[str, Any]:
    family, number = diagram.family, 0
    assert family.varied
    branches, bifurcations, owners = [], list[dict[str, Any]](), {}
    for index, branch in enumerate(diagram.branches):
        points = []
        for at, x in enumerate(branch.states):
            row = {"point": number + at, "branch": index} | _measured(family, x)
            special = branch.bifurcations.get(at)
            stability = {"unstable": branch.unstable[at], "growth": branch.growth[at]}
            points.append(row | stability | {"kind": special and special.kind})
            if special:
                owners[id(special)] = len(bifurcations)
                modes = max(special.kernel.shape[1] // (2 if special.frequency else 1), 1)
                rounding = abs(family.varied.value(x[-1] + special.rounding) - row["parameter"])
                crossing = {"multiplicity": 1 if special.kind == "fold" else modes, "rounding": rounding}
                bifurcations.append({"kind": special.kind, **row, **crossing, "frequency": special.frequency})
        number += len(points)
        branches.append(
            {"origin": owners.get(id(branch.origin)), "depth": branch.depth, "end": branch.end}
            | {"complete": branch.end in (ENDED, JOINED, CLOSED), "points": points}
            | {"prediction": _prediction(family, branch)}
        )
    whole = {"vary": family.varied.name, "branches": branches, "bifurcations": bifurcations}
    return dict(plain(whole | {"interrupted": diagram.interrupted, "notes": diagram.notes}))


def write_diagram(diagram: Diagram, result: dict[str, Any], out: Path, plot: str) -> None:
    from postprocess.continuation.pictures import diagram_figure
    from postprocess.pictures.style import save

    family = diagram.family
    states = np.stack([family.fields(x) for branch in diagram.branches for x in branch.states], axis=1)
    _write_fields(out / "states.npz", family.case, states)
    write_table(out / "branches.csv", (point for branch in result["branches"] for point in branch["points"]))
    save(diagram_figure(family, result, states, plot), out / "diagram.png")


def plotted(case: Case, plot: str | None) -> str:
    """The column to draw."""
    columns = [f"{name}_{word}" for name in case.names for word in MEASURES]
    if plot and plot not in columns:
        raise InputError(f"there is no measure {plot!r} to plot; try {', '.join(columns[:8])}")
    return plot or columns[0]


def _write_fields(path: Path, case: Case, species: Array) -> None:
    """As `numpy.savez` would, but for a species that is called `file`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with ZipFile(path, "w") as archive:
        for name, values in zip(case.names, species, strict=True):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values)


def steady_text(result: dict[str, Any]) -> str:
    state, unstable = result["state"], result["unstable"]
    names = [key.removesuffix("_max") for key in state if key.endswith("_max")]
    facts = [(name, f"{state[f'{name}_min']:.6g} to {state[f'{name}_max']:.6g}") for name in names]
    upper = [(real, turn) for real, turn in result["eigenvalues"] if turn >= 0]
    values = ", ".join(f"{real:.6g}" + f" ± {turn:.6g}i" * (turn > 0) for real, turn in upper)
    facts += [
        ("eigenvalues", values or "none: constraints set every species"),
        ("residual", f"{result['residual']:.2g}"),
    ]
    if result["totals"] or result["translations"]:
        facts += [("left out", "{totals} conserved total(s), {translations} translation(s)".format(**result))]
    verdict = f"unstable, to {unstable} mode(s)" if unstable else "with no mode that grows"
    return "\nnote: ".join([f"A steady state, {verdict}\n{aligned(facts)}", *result["notes"]])


def diagram_text(result: dict[str, Any]) -> str:
    def place(point: dict[str, Any]) -> str:
        return f"{result['vary']} = {point['parameter']:.7g}"

    lines = []
    for index, branch in enumerate(result["branches"]):
        points, origin = branch["points"], branch["origin"]
        parent = "" if origin is None else f" on branch {result['bifurcations'][origin]['branch']}"
        facts = [("starts", f"{place(points[0])}{parent}, {'un' * bool(points[0]['unstable'])}stable")]
        for each in result["bifurcations"]:
            if each["branch"] == index:
                is_rough = each["rounding"] > 1e-6 * abs(each["parameter"])
                details = f" ± {each['rounding']:.1g}" * is_rough
                details += f", {each['multiplicity']} modes" * (each["multiplicity"] > 1)
                details += f", angular frequency {each['frequency']:.6g}" * (each["kind"] == "hopf")
                facts.append((KINDS[each["kind"]], place(each) + details))
        facts.append(("ends" if branch["complete"] else "STOPS", f"{place(points[-1])}: {branch['end']}"))
        lines += [f"branch {index}, points {points[0]['point']} to {points[-1]['point']}", aligned(facts)]
    return "\n".join([*lines, *(f"note: {each}" for each in result["notes"])])
