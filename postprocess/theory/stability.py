"""Everything that linear theory says about a case, as plain data and as text."""

from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import brentq

from mpird.case.model import Case
from mpird.equations.steady import Kinetics, SteadyState
from mpird.equations.system import whole_system
from mpird.equations.waves import wall_obstacle
from postprocess.measures.transforms import lattice_axes
from postprocess.medium.analysis import Bounds, MediumTheory, analyse
from postprocess.plain import plain, state_text
from postprocess.theory.dispersion import ROUNDING, Dispersion, directions, leading_eigenvalues
from postprocess.theory.growing import growing_modes
from postprocess.theory.linearisation import Linearisation
from postprocess.theory.onset import onset
from postprocess.theory.states import case_states, driving_wall, flattened, varying_medium, wave_obstacle
from postprocess.theory.stimulus import at_rest

MOST_STATES = 8
"""Of more states than this, only those that matter are described."""
ILL_POSED = "on an ill-posed state ever shorter waves grow without bound, so no lattice is fine enough"
CURVED = "on this shape, a mode of the Laplacian with the eigenvalue -q² grows as a flat wave q does"


def medium_theory(case: Case, region: Bounds | None = None) -> MediumTheory | str | None:
    """The theory on the lattice itself, or why there is none. None if the medium is uniform."""
    case = at_rest(case)[0]
    return analyse(case, region) if region or wave_obstacle(case) else None


def describe(case: Case, medium: MediumTheory | str | None, symbolic: bool = True) -> dict[str, Any]:
    """What `stability --json` prints. Without `symbolic`, it has none of the Jacobian's slow formulas."""
    from postprocess.theory.symbolic import jacobian_text  # SymPy is slow to load.

    shaped, (case, stimuli) = case, at_rest(flattened(case))
    found, varying = listed_states(case), varying_medium(case)
    states = _that_matter(found, whole_system(case).kinetics)
    notes = [f"{varying}, so waves do not grow independently"] if varying else []
    if stimuli.size:
        notes.append("the terms in t are taken as they are for most of the run, without their stimuli")
    entries = [_describe(case, state) for state in states]
    if not shaped.grid.metric.is_flat:
        unknown = dict.fromkeys(("fitting_wave", "stripe_direction", "onset"))
        entries = [{**each, **unknown, "critical_length": {}} for each in entries]
        notes += [CURVED + ", but for dilution" * shaped.grid.metric.grows] * case.grid.metric.is_flat
    if obstacle := wall_obstacle(whole_system(case)):
        notes.append(f"{obstacle}; the uniform states' rates are those of an endless medium")
    if any(each["kind"] == "ill-posed" for each in entries):
        notes.append(ILL_POSED)
    for each in entries if medium is None else ():
        if wall := driving_wall(case, np.array([*each["values"].values()])):
            notes.append(f"{state_text(each['values'])} cannot hold everywhere: {wall}")
    if not states:
        notes.append("no uniform steady state was found")
    elif not states[0].isolated:
        notes.append("the steady states form a continuum; the point that the case's start leads to is shown")
    elif not all(state.isolated for state in states):
        notes.append("some steady states form a continuum; one point of it is shown")
    if left_out := len(found) - len(states):
        notes.append(f"{left_out} more steady states were found, and are not shown")
    if case.grid.mask is not None:
        notes.append("the uniform states leave the mask out")
    if isinstance(medium, str):
        notes.append(medium)
    result: dict[str, Any] = {"steady_states": entries, "other_states": left_out}
    result["medium"] = medium.as_json() if isinstance(medium, MediumTheory) else None
    result["growing_modes"] = growing_modes(shaped, case, np.array(states[0].values)) if states else None
    return dict(plain(result | {"jacobian": jacobian_text(case) if symbolic else None, "notes": notes}))


def listed_states(case: Case) -> list[SteadyState]:
    """The case's own state, then the other non-negative ones. All are listed if the first is negative."""
    states = case_states(case)
    return [state for state in states if min(state.values) >= 0 or min(states[0].values) < 0]


def _that_matter(states: list[SteadyState], kinetics: Kinetics | None) -> list[SteadyState]:
    """Of many, the case's own and those that the reactions alone can settle in."""
    if len(states) <= MOST_STATES or kinetics is None:
        return states[:MOST_STATES]
    jacobians = kinetics(np.array([state.values for state in states[1:]]))[1]
    growth = leading_eigenvalues(np.nan_to_num(jacobians, nan=1.0, posinf=1e100, neginf=-1e100)).real
    return [states[0], *(states[1 + at] for at in np.flatnonzero(growth <= 0))][:MOST_STATES]


def smooth_theories(case: Case) -> list[Linearisation] | str:
    """Of the first few uniform states that have a dispersion curve; or why there is none."""
    case = at_rest(flattened(case))[0]
    if obstacle := varying_medium(case):
        return obstacle
    theories = (Linearisation(case, np.array(each.values)) for each in listed_states(case))
    smooth = [*islice((each for each in theories if each.smooth), 4)]
    return smooth or "no smooth, uniform steady state was found"


def _describe(case: Case, state: SteadyState) -> dict[str, Any]:
    entry: dict[str, Any] = {"values": dict(zip(case.names, state.values, strict=True))}
    entry |= dict.fromkeys(("kind", "q_max", "growth_max", "band")) | {"isolated": state.isolated}
    theory = Linearisation(case, np.array(state.values))
    if not np.isfinite(theory.jacobian).all():
        return entry
    entry["jacobian"] = theory.jacobian
    if not theory.smooth:
        kind = Dispersion.of(case.grid, {(0, 0, 0): theory.jacobian}, np.eye(3)[0]).kind
        return entry | {"kind": None if kind == "stable" or case.constrained else kind}
    dispersion = theory.dispersion
    if dispersion.ill_posed:
        return entry | {"kind": dispersion.kind, "band": dispersion.band}
    wavenumber, growth = dispersion.fastest
    # Turing's conditions and ratio are for each species' own diffusion, and nothing else.
    classical = all(theory.along(each).only_diffuses for each in directions(case.grid.dimensions, 60))
    nearest = onset(theory)
    wavenumbers = np.linspace(0, dispersion.extent, 61)
    return entry | {
        "kind": dispersion.kind,
        "q_max": wavenumber,
        "growth_max": dispersion.without_rounding(growth),
        "band": dispersion.band,
        "frequency": abs(dispersion.eigenvalue(wavenumber).imag) if np.isfinite(wavenumber) else None,
        "conditions": turing_conditions(dispersion) if classical else None,
        "diffusion_ratio": diffusion_ratio(dispersion, case.names) if classical else None,
        "drift": drift(theory),
        "critical_length": {"xyz"[axis]: critical_length(theory, axis) for axis in case.grid.axes},
        "stripe_direction": theory.stripe_direction,
        "fitting_wave": fitting_wave(theory),
        "onset": nearest and vars(nearest),
        "dispersion": {"q": wavenumbers, "growth": dispersion.growth(wavenumbers)},
    }


def drift(theory: Linearisation) -> dict[str, float] | None:
    """The speed of the fastest wave's crests, and their direction in degrees from the x axis."""
    velocity = theory.dispersion.drift
    if velocity is None:
        return None
    found = {"speed": abs(velocity), "direction": (theory.angle + 180 * (velocity < 0)) % 360}
    rise = float(round(np.degrees(np.arcsin(theory.direction[2] * np.sign(velocity)))))
    return found | ({"elevation": rise} if theory.case.grid.dimensions == 3 else {})


def fitting_wave(theory: Linearisation) -> dict[str, float] | None:
    """Of the waves that the domain's sides allow, the one that grows fastest or decays most slowly."""
    case, dispersion = theory.case, theory.dispersion
    if theory.directed or wave_obstacle(case) or driving_wall(case, theory.state):
        return None
    lines = [np.unique(np.abs(axis.wavenumbers)) for axis in lattice_axes(case.grid, 1, case.species[0])]
    # Past their first few hundred, the waves along the axes alone lie close enough together.
    picks = [[slice(256 if len(lines) < 3 else 48)] * len(lines)]
    picks += [[slice(None if at == axis else 1) for at in range(len(lines))] for axis in range(len(lines))]
    boxes = (np.ix_(*(line[part] for line, part in zip(lines, pick, strict=True))) for pick in picks)
    allowed = np.unique(np.concatenate([reduce(np.hypot, box).ravel() for box in boxes]))
    # A uniform change counts only if it grows.
    allowed = allowed[(allowed > 0) | (dispersion.kind in ("oscillatory", "unstable"))]
    if not allowed.size:
        return None
    scanned, growth = dispersion.scan
    peak = np.searchsorted(allowed, dispersion.fastest[0])
    places = np.array([0, peak - 1, peak, np.interp(allowed, scanned, growth).argmax()])
    best = max(allowed[places.clip(0, allowed.size - 1)], key=dispersion.growth)
    return {"q": best, "growth": dispersion.without_rounding(dispersion.growth(best))}


def turing_conditions(dispersion: Dispersion) -> list[dict[str, Any]] | None:
    """For two species, u and v, with reactions f and g. All hold if the kind is `turing`.

    On a continuum of states, as with a conserved mass, det J is zero and two conditions are left.
    """
    if len(dispersion.diffusion) != 2:
        return None
    (fu, fv), (gu, gv) = dispersion.jacobian
    du, dv = dispersion.diffusion
    determinant, mixed = fu * gv - fv * gu, dv * fu + du * gv
    margin = mixed**2 - 4 * du * dv * determinant
    conditions = [
        {"condition": "tr J < 0", "value": fu + gv, "holds": fu + gv < 0},
        {"condition": "det J > 0", "value": determinant, "holds": determinant > 0},
        {"condition": "D2 J11 + D1 J22 > 0", "value": mixed, "holds": mixed > 0},
        {"condition": "(D2 J11 + D1 J22)^2 - 4 D1 D2 det J > 0", "value": margin, "holds": margin > 0},
    ]
    return conditions[::2] if abs(determinant) < 1e-9 * abs(fu * gv) else conditions


def diffusion_ratio(dispersion: Dispersion, names: tuple[str, ...]) -> dict[str, Any] | None:
    """How much faster than the activator the inhibitor must diffuse, all else being as it is.

    The activator is the species that most promotes itself; the inhibitor is the most mobile of the rest.
    """
    activator = int(np.diag(dispersion.jacobian).argmax())
    others = [index for index in range(len(names)) if index != activator]
    slow, threshold = dispersion.diffusion[activator], ROUNDING * dispersion.reaction_rate
    if not others or slow == 0 or dispersion.growth(0.0) > threshold:
        return None
    # If each species' own decay outweighs its couplings, no diffusion can destabilise the state.
    couplings = np.abs(dispersion.jacobian)
    np.fill_diagonal(couplings, np.diag(dispersion.jacobian))
    if leading_eigenvalues(couplings).real < 0:
        return None
    inhibitor = max(others, key=lambda index: dispersion.diffusion[index])

    def excess(ratio: float) -> float:
        return float(dispersion.with_diffusion(inhibitor, ratio * slow).fastest[1] - threshold)

    ratios = np.geomspace(1e-2, 1e8, 11)
    first = next((at for at, ratio in enumerate(ratios) if excess(ratio) > 0), 0)
    if first == 0:
        return None
    return {
        "of": [names[inhibitor], names[activator]],
        "actual": dispersion.diffusion[inhibitor] / slow,
        "critical": brentq(excess, ratios[first - 1], ratios[first], rtol=1e-10),
    }


def critical_length(theory: Linearisation, axis: int) -> float | None:
    """The shortest length at which a wave along this axis fits and grows, the other axis being long."""
    case, bands = theory.case, theory.along(np.eye(3)[axis]).bands
    own, *others = {lattice_axes(case.grid, 1, species)[axis] for species in case.species}
    if others or not bands or driving_wall(case, theory.state) or wall_obstacle(theory.system):
        return None
    # A whole wave fits a periodic axis, half of one between like walls, and a quarter between unlike ones.
    return (2 if not own.ends else 1 if own.ends[0] == own.ends[1] else 0.5) * np.pi / bands[-1][1]
