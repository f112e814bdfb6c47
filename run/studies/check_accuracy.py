"""How often the check is right: on random correct runs, and on copies whose rates are 10% off."""

import argparse
import io
import multiprocessing
import shutil
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from random_cases import FAMILIES, SETTINGS, Draw, draw
from reporting import print_table

import mpird
import postprocess
from mpird.loading import case_text
from mpird.storage.reading import Frame

VERDICTS = ("agrees", "inconclusive", "not-applicable", "disagrees")
CAUGHT = 0.99
CASES = 300
MANUAL = Path(__file__).resolve().parents[2] / "docs" / "check.md"
MARKERS = "<!-- accuracy -->", "<!-- end of accuracy -->"


def departure(case: Draw, frame: Frame) -> float:
    misses = (np.nanmax(np.abs(frame[name][...] - value)) for name, value in case.state.items())
    return float(max(misses) / case.unit)


def has_linear_frames(case: Draw, folder: Path) -> bool:
    """By a rule of its own, not the check's: no species noise, and three frames near the steady state.

    Near is within 1%, but a thousand times further than rounding. Nothing may disturb those frames. The last
    two must differ as much, for a run that has settled by then is just as right for any other speed.
    """
    run = mpird.open_run(folder)
    departures = [departure(case, frame) for frame in run.frames[:3]]
    least = 1e3 * np.finfo(run.case.precision).eps
    quiet = not any(species.noise for species in run.case.species)
    disturbed = [event.at for event in run.case.events] + [0] * (case.setting == "stimulus")
    if any(0 <= time <= run.frames[min(2, len(run.frames) - 1)].time for time in disturbed):
        return False
    if not quiet or len(departures) < 3:
        return False
    change = max(np.nanmax(np.abs(run[name][2] - run[name][1])) for name in case.state) / case.unit
    return bool(least < min(*departures, change) and max(departures) < 0.01)


def observed_rate(case: Draw, folder: Path) -> float:
    """Of the departure from the second frame to the third, for a run whose theory gives no rate."""
    second, third = mpird.open_run(folder).frames[1:3]
    before, after = (departure(case, frame) for frame in (second, third))
    return float(np.log(after / before) / (third.time - second.time))


def quotes_false_state(case: Draw, folder: Path, result: dict[str, Any]) -> bool:
    """One that is negative where the run never is, or that is said to attract a run that rests elsewhere."""
    run, slack = mpird.open_run(folder), 0.01 * case.unit
    decayed = any((each["name"], each["result"]) == ("decay", "passed") for each in result["tests"])
    for name, value in (result["steady_state"] or {}).items():
        misses = np.nanmax(np.abs(run[name][...] - value).reshape(len(run.frames), -1), axis=1)
        if value < -slack and np.nanmin(run[name][...]) >= 0:
            return True
        if decayed and not run.case.events and misses[-1] > max(slack, 0.5 * misses.max()):
            return True
    return False


def relabel(case: Draw, folder: Path, error: float) -> None:
    """Claim other equations, so that every term of the run is off by this share."""
    parameters = case.document["parameters"] | {"speed": case.document["parameters"]["speed"] / (1 + error)}
    (folder / "case.toml").write_text(case_text(case.document | {"parameters": parameters}), "utf-8")


def amplify(case: Draw, folder: Path, rate: float) -> None:
    """Add this to the growth rate of the frames' departure from the steady state."""
    for path in (folder / "frames").glob("*.h5"):
        with h5py.File(path, "r+") as file:
            # Without it, the values are not held to their checksums.
            del file.attrs["digest"]
            factor = np.exp(min(rate * file.attrs["time"], 20))
            for name, value in case.state.items():
                file[name][...] = value + (file[name][...].astype(float) - value) * factor


def trial(seed: int, work: Path) -> Counter[str]:
    case, folder, counts = draw(seed), work / str(seed), Counter[str]()
    if not folder.exists():
        with suppress(mpird.RunError):  # What a run wrote before it blew up is checked too.
            mpird.run(case.document, folder)
    result = postprocess.check(folder)
    counts[result["verdict"]] += 1
    if result["verdict"] == "disagrees":
        print(f"seed {seed}, {case.family}: false alarm: {result['reason']}", file=sys.stderr)
    if quotes_false_state(case, folder, result):
        counts["false state"] += 1
        print(f"seed {seed}, {case.family}: false state: {result['reason']}", file=sys.stderr)
    if not has_linear_frames(case, folder):
        return counts
    error = 0.1 if seed // len(FAMILIES) % 2 else -0.1
    rate = result["growth_rate"]["predicted"] or observed_rate(case, folder)
    for doctor, amount in ((relabel, error), (amplify, error * rate)):
        with tempfile.TemporaryDirectory() as spare:
            copy = Path(shutil.copytree(folder, Path(spare, "run")))
            doctor(case, copy, amount)
            found = postprocess.check(copy)
        counts.update(doctored=1, caught=found["verdict"] == "disagrees")
        if found["verdict"] != "disagrees":
            counts["too faint"] += any("last digit" in each["detail"] for each in found["tests"])
            print(f"seed {seed}, {case.family}: {doctor.__name__} missed: {found['reason']}", file=sys.stderr)
    return counts


def write_into_manual(table: str) -> None:
    before, _, rest = MANUAL.read_text("utf-8").partition(MARKERS[0])
    after = rest.partition(MARKERS[1])[2]
    MANUAL.write_text(f"{before}{MARKERS[0]}\n{table.strip()}\n{MARKERS[1]}{after}", "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=CASES)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="put the table into docs/check.md")
    parser.add_argument(
        "--keep", type=Path, help="a folder in which to keep the runs, and to find them again"
    )
    options = parser.parse_args()
    names = (*(each.__name__ for each in FAMILIES), *SETTINGS, "float64", "float32", "all")
    rows = {name: Counter[str]() for name in names}
    seeds = range(options.first, options.first + options.cases)
    # Each process starts MPI for itself, which a fork would not allow.
    pool = ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn"))
    with tempfile.TemporaryDirectory() as spare, pool:
        trials = pool.map(partial(trial, work=options.keep or Path(spare)), seeds)
        for case, counts in zip(map(draw, seeds), trials, strict=True):
            for name in (case.family, case.setting, case.document["precision"], "all"):
                rows[name].update(counts)
    total, columns = rows["all"], ("false state", *VERDICTS, "doctored", "caught", "too faint")
    with redirect_stdout(io.StringIO()) as table:
        print_table(
            ["cases", *columns],
            ([name.replace("_", " "), *(row[each] for each in columns)] for name, row in rows.items()),
        )
    print(table.getvalue(), end="")
    if options.write:
        write_into_manual(table.getvalue())
    return int(total["disagrees"] + total["false state"] > 0 or total["caught"] < CAUGHT * total["doctored"])


if __name__ == "__main__":
    sys.exit(main())
