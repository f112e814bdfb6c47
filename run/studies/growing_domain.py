"""Stripes on a growing line: when they split, and their history at the line's true length."""

import numpy as np
from matplotlib.figure import Figure
from reporting import command_line, print_table, save_figure
from scipy.signal import find_peaks

import mpird
from mpird.arrays import Array
from mpird.expressions.evaluate import evaluate
from postprocess.pictures.style import COLOUR_MAP, colour_map


def history(case: mpird.Case) -> tuple[Array, Array, Array]:
    """The times of the frames, the line's length at each, and the activator as [time, x]."""
    frames: list[tuple[float, Array]] = []
    mpird.run(case, on_frame=lambda state: frames.append((state.time, state["u"].copy())))
    times, profiles = map(np.array, zip(*frames, strict=True))
    return times, evaluate(case.parameters["length"].expression, lambda _: times), profiles


def at_true_size(lengths: Array, profiles: Array) -> Array:
    """Each profile centred on the longest line, with NaN beyond its ends."""
    cells = profiles.shape[1]
    shares = (np.arange(cells) + 0.5) / cells - 0.5
    places = np.linspace(-0.5, 0.5, 4 * cells) * lengths.max()
    return np.array(
        [
            np.where(np.abs(places) <= length / 2, np.interp(places, length * shares, profile), np.nan)
            for length, profile in zip(lengths, profiles, strict=True)
        ]
    )


def main() -> None:
    options = command_line(__doc__).parse_args()
    times, lengths, profiles = history(mpird.load_case("growing-domain", {"output.every": 0.5}))
    # Twin peaks of one height both count as prominent, however shallow the dip, so a tilt breaks the tie.
    tilt = np.linspace(0, 1e-6, profiles.shape[1])
    counts = np.array([len(find_peaks(profile + tilt, prominence=0.1)[0]) for profile in profiles])
    print_table(
        ["stripes", "from t", "length", "length for each old stripe"],
        (
            (counts[at], f"{times[at]:.0f}", f"{lengths[at]:.2f}", f"{lengths[at] / counts[at - 1]:.2f}")
            for at in 1 + np.flatnonzero((np.diff(counts) != 0) & (counts[:-1] > 0))
        ),
    )
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="distance from the middle", ylabel="t")
    extent = (-lengths.max() / 2, lengths.max() / 2, times[-1], times[0])
    colours = colour_map(COLOUR_MAP).with_extremes(bad="white")
    image = axes.imshow(
        at_true_size(lengths, profiles), colours, aspect="auto", origin="upper", extent=extent
    )
    figure.colorbar(image, label="u")
    save_figure(figure, options.out / "growing-domain.png")


if __name__ == "__main__":
    main()
