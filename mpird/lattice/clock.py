"""The clock of a run: with the species' values, all that a resume needs."""

from typing import NamedTuple

# Two times closer than this, relatively, are one time: 0.3 / 0.1 is not quite 3 in binary.
ROUNDING = 2.0**-46


class Clock(NamedTuple):
    step: int = 0
    time: float = 0.0
    next_dt: float = 0.0
    """The adaptive controller's next try; zero before the first."""
    last_error: float = 1.0
    """Its last accepted error, in units of the tolerance."""
    stiffness: tuple[float, ...] = ()
    """What it last saw of the spectrum. Empty has it look again."""
    choice: int = 0
    """Which of its integrators takes the next step."""
    regret: float = 0.0
    """What staying with that one has cost, beyond the cheapest."""
    stride: float = 0.0
    """The implicit integrator's step over the explicit pair's."""
    explicit_dt: float = 0.0
    """The pair's step at a change of integrator, until `stride` has been measured against it."""
    tally: tuple[int, ...] = ()
    """The steps that each has taken."""
    ranges: tuple[float, ...] = ()
    """Each species' highest value so far, and minus its lowest, for `time.steady` and float32's range."""
    resting_since: float = 0.0
    """The time from which every look has found the state at rest to rounding; zero if the last did not."""
    samples: tuple[float, ...] = ()
    """The times of the latest samples for maps and `time.until`, newest first; none after a disturbance."""
    margins: tuple[float, ...] = ()
    """The values in those samples of what `time.until` compares."""
