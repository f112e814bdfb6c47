"""What `stability` found, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from postprocess.plain import aligned, figure, state_text

SHOWN_JACOBIAN = 6
"""The Jacobian is written out for at most this many species."""


def stability_text(result: Mapping[str, Any], medium: str | None = None) -> str:
    lines = [
        f"steady state {state_text(each['values'])}\n{aligned(state_facts(each))}"
        for each in result["steady_states"]
    ]
    if result["growing_modes"] is not None:
        lines.append(f"As the shape changes\n{aligned(growing_facts(result['growing_modes']))}")
    if result["jacobian"]:
        rows = [", ".join(entry or "..." for entry in row) for row in result["jacobian"]]
        lines.append("Jacobian\n" + "\n".join(f"  [{row}]" for row in rows))
    return "\n".join([*filter(None, [medium]), *lines, *(f"note: {note}" for note in result["notes"])])


def growing_facts(modes: Sequence[Mapping[str, Any]]) -> list[tuple[str, str]]:
    facts = []
    for each in modes:
        spans = " and ".join(f"from t = {start:.3g} to {end:.3g}" for start, end in each["unstable"])
        copies = f", {each['copies']} copies" * (each["copies"] > 1)
        facts.append((f"mode {each['mode']}", f"unstable {spans}{copies}"))
    return facts or [("modes", "none of the longest turns unstable")]


def _onset_facts(onset: Mapping[str, Any]) -> list[tuple[str, str]]:
    distance = onset["distance"]
    place = f"{100 * abs(distance):.3g}% {'past' if distance > 0 else 'short of'} it" if distance else "at it"
    threshold = f"diffusion of {onset['diffusion_of']} = {figure(onset['critical_diffusion'])}"
    facts = [
        ("onset", f"{threshold}; this case is {place}"),
        ("first pattern at onset", f"{onset['pattern']}; stripes are {onset['bifurcation']}"),
    ]
    if distance <= 0:
        return facts
    if not onset["near"]:
        return [*facts, ("pattern of this case", "not predicted: too far from onset for the expansion")]
    if onset["stripe_amplitude"] is None:
        return [*facts, ("amplitude", "not predicted: a subcritical pattern jumps to a finite size")]
    if onset["stable_patterns"]:
        facts.append(("pattern of this case", " or ".join(onset["stable_patterns"])))
    return [*facts, ("amplitude of stripes", figure(onset["stripe_amplitude"], 3))]


def state_facts(entry: Mapping[str, Any]) -> list[tuple[str, str]]:
    """One steady state's results, as labelled lines."""
    facts = [("kind", entry["kind"] or "unknown")]
    if entry["growth_max"] is not None:
        where = "as q rises without limit" if entry["q_max"] is None else f"at q = {figure(entry['q_max'])}"
        facts.append(("fastest growth", f"{figure(entry['growth_max'])} {where}"))
    if (wave := entry.get("fitting_wave")) and wave["q"]:
        label, verb = ("fastest", "grows") if wave["growth"] > 0 else ("slowest", "decays")
        rate = f"{verb} at {figure(abs(wave['growth']))}" if wave["growth"] else "is neutral"
        facts.append((f"{label} wave that fits", f"{rate}, with q = {figure(wave['q'])}"))
    if entry["band"]:
        low, high = entry["band"]
        facts.append(("unstable band", f"q = {figure(low)} to {figure(high) if high else 'infinity'}"))
    if entry.get("frequency"):
        facts.append(("angular frequency", figure(entry["frequency"])))
    if drift := entry.get("drift"):
        ways = {0: "toward +x", 90: "toward +y", 180: "toward -x", 270: "toward -y"}
        way = ways.get(drift["direction"], f"at {drift['direction']:g}° to the x axis")
        if rise := drift.get("elevation"):
            way = f"toward {'+' if rise > 0 else '-'}z" if abs(rise) == 90 else f"{way}, rising at {rise:g}°"
        facts.append(("drift of the fastest wave", f"{figure(drift['speed'])} {way}"))
    for each in entry.get("conditions") or ():
        outcome = "holds" if each["holds"] else "fails"
        facts.append((each["condition"], f"{outcome} ({figure(each['value'])})"))
    if ratio := entry.get("diffusion_ratio"):
        label = "diffusion of {} over {}".format(*ratio["of"])
        facts.append((label, f"{figure(ratio['actual'])}; critical {figure(ratio['critical'])}"))
    for axis, length in entry.get("critical_length", {}).items():
        if length is not None:
            facts.append((f"critical length along {axis}", figure(length)))
    if entry.get("stripe_direction") is not None:
        facts.append(("stripes", f"at {entry['stripe_direction']:g}° to the x axis"))
    return facts + (_onset_facts(entry["onset"]) if entry.get("onset") else [])
