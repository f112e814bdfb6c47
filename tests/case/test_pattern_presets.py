"""Every preset runs soundly, and those that make patterns do what their descriptions say."""

import numpy as np
import pytest

from mpird.errors import RunError
from postprocess.measures.pattern import measure
from tests.case.outcomes import PRESETS, correlation, solve, spiral_cores

MOST_FLICKER = 1e-4


@pytest.mark.parametrize("name", PRESETS)
def test_it_is_finite_with_no_growth_at_the_grid_scale(preset, name):
    outcome = preset(name)
    assert np.isfinite(outcome.last).all()
    assert outcome.flicker < MOST_FLICKER
    # Masks, membranes and random bonds make true jumps. Bose and Chaudhuri's narrow peaks reach 1%.
    if outcome.case.grid.mask is None and not outcome.case.species[0].on and name != "bose-bonds":
        assert outcome.roughness < 0.02


def test_a_step_that_would_flicker_under_a_clip_ends_the_run():
    """With its source's step, this regime is unstable in a few cells at each corner."""
    with pytest.raises(RunError, match="past the stability limit"):
        solve("gray-scott-moving-spots", "time.dt=1", "time.end=2000")


def test_a_seed_may_flicker_at_the_start_of_even_a_short_run():
    assert solve("gray-scott-mazes", "time.end=30").flicker > 100 * MOST_FLICKER


def fastest_wavenumber(jacobian, diffusion):
    wavenumbers = np.linspace(0, 3, 601)
    matrices = np.array(jacobian) - wavenumbers[:, None, None] ** 2 * np.diag(diffusion)
    return wavenumbers[np.linalg.eigvals(matrices).real.max(axis=1).argmax()]


@pytest.mark.parametrize(
    ("name", "pattern", "wavenumber"),
    [
        ("alam-square", "spots", 0.34167),
        ("alam-strip", "stripes", 0.34167),
        ("bose", "spots", 0.71487),
        ("spectral-spots", "spots", 1.08950),
        ("spectral-snake", "mixed", 1.13787),
        ("spectral-honeycomb", "stripes", 1.33087),
        ("spectral-honeycomb-seeded", "holes", 1.2),
        ("turing", "stripes", fastest_wavenumber([[0.624, -0.719], [2.224, -1]], [0.1, 2])),
        ("brusselator", "stripes", fastest_wavenumber([[7, 20.25], [-8, -20.25]], [4, 32])),
        ("fitzhugh-nagumo", "stripes", fastest_wavenumber([[1, -1], [2, -1.2]], [1, 20])),
        # These spots pack closer than the fastest wave, 0.49. This is from a plain NumPy run on other noise.
        ("schnakenberg", "spots", 0.568),
        ("lengyel-epstein", "spots", fastest_wavenumber([[1.048, -1.718], [4.082, -1.16]], [1, 30])),
    ],
)
def test_turing_patterns(preset, name, pattern, wavenumber):
    outcome = preset(name)
    found = outcome.measure(outcome.last[0])
    assert found.pattern == pattern
    # A saturated pattern lies near the fastest mode, not at it.
    assert found.wavenumber == pytest.approx(wavenumber, rel=0.15)


def test_a_line_patterns_only_above_the_critical_length():
    assert solve("alam-short").last[0] == pytest.approx(1 / 0.35, rel=1e-6)
    slopes = np.diff(solve("alam-long").last[0])
    assert abs(slopes.sum()) == pytest.approx(np.abs(slopes).sum())
    assert abs(slopes.sum()) > 2


def test_a_tail_has_spots_at_its_base_and_rings_at_its_tip(preset):
    activator = preset("alam-tail").last[0]
    base, *_, tip = np.array_split(activator, 6, axis=1)
    assert measure(base, periodic=(False, True)).pattern == "spots"
    assert np.ptp(tip, axis=0).max() < 0.01 * np.ptp(tip)


def test_a_flat_tail_has_spots_at_its_base_and_bars_at_its_tip(preset):
    activator = preset("alam-tail-flat").last[0]
    base, *_, tip = np.array_split(np.where(activator == 0, np.nan, activator), 4, axis=1)
    assert measure(base, periodic=(False, False)).pattern == "spots"
    across = np.nanmax(tip, axis=0) - np.nanmin(tip, axis=0)
    assert across.max() < 0.1 * (np.nanmax(tip) - np.nanmin(tip))


# The means are from a separate NumPy calculation; the margins allow for one lattice's scatter.
@pytest.mark.parametrize(
    ("name", "count", "peak"), [("bose", 13, 5.1), ("bose-sites", 37, 3.8), ("bose-reactive", 5.2, None)]
)
def test_zones_on_disordered_lattices(name, count, peak):
    outcome = solve(name)
    peaks = outcome.peaks(outcome.last[0], 1.001)
    assert len(peaks) == pytest.approx(count, rel=0.15, abs=1.5)
    assert peak is None or peaks.mean() == pytest.approx(peak, rel=0.1)


def test_directed_diffusion_makes_stripes_along_x():
    for name in ("bose-directed", "bose-directed-swapped"):
        found = measure(solve(name).last[0])
        assert found.pattern == "stripes"
        assert min(found.orientation, 180 - found.orientation) < 2
    assert measure(solve("bose-directed-weak").last[0]).pattern == "spots"


def test_with_few_fast_bonds_the_pattern_fades_to_one():
    assert np.ptp(solve("bose-bonds").last[0]) > 2
    assert solve("bose-bonds", "parameters.p=0.2").last == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("gray-scott", "spots"),
        ("gray-scott-rate", "holes"),
        ("pearson", "stripes"),
    ],
)
def test_gray_scott_patterns(preset, name, pattern):
    outcome = preset(name)
    assert outcome.measure(outcome.last[1]).pattern == pattern


def test_pearsons_short_stripes_break_into_spots(preset):
    outcome = preset("pearson-spots")
    assert outcome.measure(outcome.last[1]).pattern == ("spots" if outcome.case.time.end > 1e5 else "mixed")


@pytest.mark.thorough
def test_spots_are_squeezed_where_diffusion_is_slower():
    outcome = solve("gray-scott-directed")
    v = outcome.last[1]
    along_y, along_x = np.gradient(v, *outcome.case.grid.spacing[::-1])
    assert along_y.std() / along_x.std() == pytest.approx(2, rel=0.05)
    assert measure(v).pattern == "spots"


@pytest.mark.parametrize(
    ("name", "pattern", "restless"),
    [
        ("waves", None, True),
        ("chaos", None, True),
        ("spots-and-loops", None, True),
        ("moving-spots", "spots", True),
        ("chaos-and-holes", None, True),
        ("mazes", "stripes", False),
        ("holes", "holes", False),
        ("pulsating-solitons", "spots", False),
        ("worms", "stripes", False),
        ("solitons", "spots", False),
    ],
)
def test_named_regimes(preset, name, pattern, restless):
    outcome = preset(f"gray-scott-{name}")
    # Without the rim of v that the held edges feed, and the still rows of holes that line it.
    rim = len(outcome.last[1]) // 6
    earlier, last = (state[1, rim:-rim, rim:-rim] for state in (outcome.earlier, outcome.last))
    assert np.ptp(last) > 0.1
    assert (correlation(earlier, last) < 0.6) == restless
    assert pattern is None or measure(last, periodic=(False, False)).pattern == pattern


def test_u_skates_glide_and_keep_their_shape(preset):
    outcome = preset("gray-scott-u-skate-world")
    before, after = (np.array_split(state[1], 2) for state in (outcome.earlier, outcome.last))
    wavenumbers = 2 * np.pi * np.fft.fftfreq(len(outcome.x))
    for start, end, speed in zip(before, after, (-0.0013, 0.0013), strict=True):
        turn = np.angle(np.fft.fft(start.var(axis=0))[1] / np.fft.fft(end.var(axis=0))[1])
        shift = turn / wavenumbers[1]
        assert shift / outcome.case.output.every == pytest.approx(speed, abs=5e-5)
        moved = np.fft.ifft(np.fft.fft(start) * np.exp(-1j * wavenumbers * shift)).real
        assert np.abs(moved - end).max() < 0.02 * np.ptp(end)


def test_patterns_change_across_a_varying_medium(preset):
    sheet, *_, spots = np.array_split(preset("gray-scott-varying").last[1], 5, axis=1)
    assert sheet[len(sheet) // 2 :].min() > 0.2
    assert measure(spots, periodic=(False, False)).pattern == "spots"


def test_pearsons_map_has_patterns_between_two_uniform_states(preset):
    v = preset("pearson-map").last[1]
    band = v[int(0.3 * len(v)) : int(0.4 * len(v))]  # F from 0.029 to 0.037, below the lone spots
    full, *_, patterned, _, empty = np.array_split(band, 8, axis=1)
    assert full.min() > 0.25
    assert np.ptp(patterned) > 0.25
    assert empty[:, -len(empty[0]) // 3 :].max() < 1e-3


def test_barkleys_wave_winds_into_one_spiral(preset):
    outcome = preset("barkley")
    assert spiral_cores(*outcome.earlier) == spiral_cores(*outcome.last) == 1
    assert correlation(outcome.earlier[0], outcome.last[0]) < 0


def test_three_species_chase_each_other_in_equal_shares(preset):
    u, v, w = last = preset("three-species").last
    assert spiral_cores(u - w, v - w) >= 4
    assert last.mean(axis=(1, 2)) / last.mean() == pytest.approx(1, abs=0.15)


def test_prey_and_predators_break_into_irregular_patches(preset):
    outcome = preset("predator-prey")
    assert outcome.last.min() > 0
    assert spiral_cores(*outcome.last) >= 4
    assert correlation(outcome.earlier[0], outcome.last[0]) < 0.9
