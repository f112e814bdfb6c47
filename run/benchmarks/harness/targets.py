"""The figures that mpird is held to, and how each is worked out from the results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

Results = dict[str, Any]


@dataclass(frozen=True)
class Target:
    what: str
    row: str
    value: Callable[[Any], float]
    """From that row's results."""
    unit: str
    must: float | None
    aim: float | None = None
    lower_is_better: bool = False

    def verdict(self, value: float) -> str:
        def meets(bound: float) -> bool:
            return value <= bound if self.lower_is_better else value >= bound

        if self.must is not None and not meets(self.must):
            return f"**missed** by {abs(value / self.must - 1):.0%}"
        if self.aim is None:
            return "" if self.must is None else "met"
        return "aim met" if meets(self.aim) else "short of the aim" if self.must is None else "met"


def rate(entry: Any) -> float:
    return float(median(entry["rates"]))


def ratio(over: str, under: str, row: Any) -> float:
    return rate(row[over]) / rate(row[under])


def over_best_peer(row: Any) -> float:
    return rate(row["mpird"]) / max(rate(entry) for label, entry in row.items() if label != "mpird")


def in_cache(row: Any) -> Any:
    return max((entry for label, entry in row["kernel"].items() if label != "large"), key=rate)


def copies(run: Any) -> float:
    """Of the state, beyond what a tiny lattice needs."""
    return float((run["resident"] - run["idle"]) / run["block"])


def write_share(ranks: str, row: Any) -> float:
    return float(100 * median(row[ranks]["frame"]) / median(row[ranks]["plain"]))


PEER_ROWS = {
    "256": ("256²", 1.3, 2),
    "1024": ("1024²", 3, 6),
    "4096": ("4096²", 4, 7),
    "8192": ("8192²", 4, 7),
    "9-point": ("4096², 9-point", 2.5, 4),
    "division": ("4096², Gierer-Meinhardt", 2.5, 4),
    "three-species": ("4096², three species", 2.5, 4),
    "no-flux": ("4096², no-flux walls", 2.5, 4),
}

TARGETS = [
    *(
        Target(f"{what}, over the fastest peer", row, over_best_peer, "×", must, aim)
        for row, (what, must, aim) in PEER_ROWS.items()
    ),
    Target(
        "4096², of the in-cache rate",
        "ceilings",
        lambda row: 100 * rate(row["kernel"]["large"]) / rate(in_cache(row)),
        "%",
        None,
        75,
    ),
    Target("float32 over float64", "float32", partial(ratio, "float32", "float64"), "×", 1.7, 2),
    Target(
        "2 ranks over 1",
        "two-ranks",
        partial(ratio, "mpird, periodic, 2 ranks", "mpird, periodic, 1 rank"),
        "×",
        1.7,
        1.95,
    ),
    Target(
        "2 ranks over two halves with no exchange",
        "two-ranks",
        partial(ratio, "mpird, periodic, 2 ranks", "mpird, two halves with no exchange"),
        "×",
        None,
    ),
    Target(
        "mask and random bonds, over uniform", "disorder", partial(ratio, "disordered", "uniform"), "×", 0.4
    ),
    Target("central seed, over a filled lattice", "seed", partial(ratio, "seeded", "filled"), "×", None),
    Target(
        "16384² over 4096², time for each cell",
        "16384",
        partial(ratio, "4096", "16384"),
        "×",
        1.2,
        None,
        True,
    ),
    Target(
        "30², a million steps, after the first",
        "short-runs",
        lambda row: median(row["million steps"]) - median(row["first of them"]),
        " s",
        2,
        None,
        True,
    ),
    Target(
        "30², a million steps, with the start",
        "short-runs",
        lambda row: median(row["million steps"]),
        " s",
        None,
    ),
    Target("cold start and one step", "short-runs", lambda row: median(row["one step"]), " s", 2, 1, True),
    Target(
        "peak memory, in copies of the state", "memory", lambda row: max(map(copies, row)), "", 2.2, 1.2, True
    ),
    Target(
        "memory of a rank, besides those",
        "memory",
        lambda row: max(run["idle"] for run in row) / 1e6,
        " MB",
        250,
        None,
        True,
    ),
    Target("writing a frame, of a plain write: 1 rank", "writing", partial(write_share, "1"), "%", 70, 90),
    Target("writing a frame, of a plain write: 2 ranks", "writing", partial(write_share, "2"), "%", 70, 90),
]
