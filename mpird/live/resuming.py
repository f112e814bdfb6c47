"""Going on past a live run's end, which is a resume with a later one."""

import tomllib
from dataclasses import replace
from pathlib import Path

from mpird.case.model import Case
from mpird.driver.parameters import check_events
from mpird.driver.planning import plan_run
from mpird.driver.simulation import Simulation
from mpird.errors import InputError
from mpird.loading import load_case


def sequel(simulation: Simulation, text: str, folder: Path, end: float | None) -> Case:
    """Collective. The folder's case, whose text is given, with this end; by default, with twice its own."""
    case, now = simulation.case, simulation.clock.time
    if end is None:
        end = case.time.end if now < case.time.end else 2 * now or 1.0
    if end <= now:
        raise InputError(f"the new end must be later than t = {now:.10g}")
    document = tomllib.loads(text)
    document["time"]["end"] = end
    if simulation.steady:
        del document["time"]["steady"]
    if case.time.adaptive and end != case.time.end:
        # The steps so far were aimed at the old end, and a replay must take the same.
        document.setdefault("events", []).append({"at": case.time.end, "land": True})
    with simulation.team.together():
        longer = replace(load_case(document, folder=folder.absolute()), name=case.name)
    plan_run(longer, simulation.team)
    check_events(longer, simulation.team)
    return longer
