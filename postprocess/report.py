"""The report on a run: pictures, measures over time, and one page that holds them all."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpird.case.reactions import weighted_sum
from mpird.errors import InputError
from mpird.loading import case_text
from mpird.storage.format import open_stored
from mpird.storage.reading import Run
from mpird.version import __version__
from postprocess import views
from postprocess.checks.events import event_times
from postprocess.checks.verdict import Check
from postprocess.checks.wording import cautions, check_facts
from postprocess.equations import equations
from postprocess.figures import draw
from postprocess.measures.survey import Survey
from postprocess.medium.analysis import MediumTheory
from postprocess.medium.pictures import modes_figure
from postprocess.page import Markup, facts, picture, section, table, tag, write_page
from postprocess.pictures import charts, fields, histories, maps
from postprocess.pictures.scene import Scene
from postprocess.pictures.style import NoSuchPicture, save
from postprocess.plain import state_text
from postprocess.tables import run_tables, write_tables
from postprocess.theory.facts import growing_facts, state_facts
from postprocess.theory.regimes import regime_map, span, telling_keys
from postprocess.theory.stability import describe, medium_theory

HISTORY_CELLS = 2**23
"""The report measures at most 40 frames, and fewer if they hold more cells than this."""


def _tests(result: Mapping[str, Any]) -> Iterator[Markup]:
    rows = (
        (each["name"], tag("span", each["result"], class_=each["result"].replace(" ", "-")), each["detail"])
        for each in result["tests"]
    )
    yield table(("test", "result", "detail"), rows)
    for warning in result["numerics"]["warnings"] if result["numerics"] else ():
        yield tag("p", f"Warning: {warning}.")
    if result["command"]:
        yield tag("p", "To measure the growth rate:")
        yield tag("pre", result["command"])


@dataclass(frozen=True)
class Report:
    survey: Survey
    check: Check | None
    """None if the frames lack what it needs."""
    folder: Path

    @property
    def run(self) -> Run:
        return self.survey.run

    def write(self) -> Path:
        """Writes report.html, measures.csv and pictures/."""
        unchecked = {"verdict": "not checked", "summary": self.run.lacks(strided=True)}
        case, result = self.run.case, self.check.as_json() if self.check else unchecked
        self.folder.mkdir(parents=True, exist_ok=True)
        title, verdict = self.run.folder.resolve().name, result["verdict"]
        return write_page(
            self.folder / "report.html",
            f"{title}: {verdict}",
            tag("h1", title),
            tag("div", tag("strong", verdict), tag("p", result["summary"]), class_=f"verdict {verdict}"),
            *(_tests(result) if self.check else ()),
            *(tag("p", f"Note: {note}.") for note in cautions(self.run)),
            tag("p", case.description, class_="quiet"),
            section("Error bars", *self._error_bars()),
            section("Pattern", *self._pattern(result)),
            section("Probes and maps", *self._probes_and_maps()),
            section("Spectrum", self._spectrum()),
            section("Dispersion", *self._dispersion()),
            section("Reactions", *self._reactions()),
            section("Equations", *equations(case)),
            section("Provenance", *self._provenance()),
        )

    def _figure(self, name: str, caption: str, drawing: Callable[..., Figure], *shown: Any) -> Markup:
        """Nothing, if the run has nothing of the kind."""
        with suppress(NoSuchPicture):
            return picture(save(drawing(*shown), self.folder / "pictures" / f"{name}.png"), caption)
        return Markup()

    def _last(self, scene: Scene, style: str, name: str, caption: str) -> Markup:
        return self._figure(name, caption, draw, scene, style, self.run.frames[-1])

    def _pattern(self, result: Mapping[str, Any]) -> Iterator[Markup]:
        survey, run, name = self.survey, self.run, self.survey.species
        others = [each for each in run if each != name and each not in run.case.maps]
        whole, near = Scene(run, (name,), views.whole(run)), self._close_up(512, 16)
        rows = [*check_facts(result), ("reason", result["reason"])] if self.check else survey.summary.items()
        main = self._last(whole, "field", name, f"{name} in the last frame.")
        yield tag("div", main, facts(each for each in rows if each[1] is not None), class_="row")
        crop, part = ("-crop", ", in part") if near != whole else ("", "")
        row = []
        for each in [name] * bool(crop) + others[:5]:
            caption = f"{each} in the last frame{part}."
            row += [self._last(replace(near, species=(each,)), "field", each + crop, caption)]
        pair = tuple(each for each in run if each in (name, *others[:1]))
        caption = f"{pair[0]} in cyan and {pair[-1]} in magenta."
        row += [self._last(replace(near, species=pair), "overlay", "-".join((*pair, "overlay")), caption)]
        volume = survey.last.values.ndim == 3
        if not survey.flat and (volume or whole.outline().space == 2):
            caption = f"The solid in which {name} is high." if volume else f"{name} as a height."
            row += [self._last(self._close_up(48, 4 if volume else 8), "surface", f"{name}-surface", caption)]
        yield tag("div", *row, class_="row")
        if len(run.frames) > 1:
            yield from self._over_time(near)
        if (count := len(survey.zones.sizes)) > 2 and survey.summary["pattern"] != "noise":
            yield self._figure("zone-sizes", f"The last frame's {count} zones.", charts.zones_chart, survey)

    def _close_up(self, side: int, wavelengths: int) -> Scene:
        """At least so many cells and wavelengths across; or all of a curved shape or a broad pattern."""
        survey, grid, region = self.survey, self.run.case.grid, views.whole(self.run)
        if grid.metric.is_flat and not survey.broad and survey.last.values.ndim == grid.dimensions:
            # A lone front has no wavelength, but its spectrum still tells how much room it needs.
            dominant = survey.summary["pattern"] not in ("uniform", "noise") and survey.spectrum.dominant()
            wavelength = (2 * np.pi / dominant if dominant else 0) / min(each.spacing for each in survey.axes)
            side = max(side, int(wavelength * wavelengths))
            region = views.window(survey.crop, cells=max(2 * side, side**grid.dimensions))
        return Scene(self.run, (survey.species,), region)

    def _over_time(self, scene: Scene) -> Iterator[Markup]:
        survey, name = self.survey, self.survey.species
        tables = run_tables(survey, int(np.clip(HISTORY_CELLS // survey.region.cells, 3, 40)))
        write_tables(tables, self.folder / "measures.csv")
        most = int(np.clip(2**30 // scene.region.cells, 2, 8))
        yield self._figure(f"{name}-montage", f"{name} over time.", histories.montage, scene, most)
        if scene.outline().values.ndim == 1:
            yield self._figure(f"{name}-space-time", "Space and time.", histories.space_time, scene)
        rows = tables["measures"]
        part = "" if rows[0]["share"] == 1 else f", on {rows[0]['share']:.2%} of the lattice"
        part += ". Dotted lines mark events" * bool(event_times(survey.run))
        caption = f"Measures of {len(rows)} frames{part}."
        yield self._figure("over-time", caption, charts.history_chart, survey, rows)
        periods = {f"period of {each}": value for each, value in tables["probe_periods"].items()}
        moving = {"speed of the front": tables["speed"], f"period of {name}": tables["period"]} | periods
        yield facts((label, f"{value:.4g}") for label, value in moving.items() if value)
        caption = "The tips of spirals, and their paths."
        yield self._figure("tips", caption, fields.tip_paths, survey, tables["tips"])

    def _error_bars(self) -> Iterator[Markup]:
        """What --verify found, unless the run has gone on since."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            found = json.loads((self.run.folder / "verify.json").read_bytes())
            if found["time"] == self.run.frames[-1].time:
                yield from (tag("p", line) for line in found["summary"])

    def _probes_and_maps(self) -> Iterator[Markup]:
        yield self._figure("probes", "The probes over time.", charts.probes_chart, self.run)
        for name, each in list(self.run.case.maps.items())[:6]:
            style = "isochrones" if each.kind in ("first", "last") else "field"
            caption = f'The map {name}, with {each.kind} = "{each.formula.text}".'
            yield self._last(Scene(self.run, (name,), views.whole(self.run)), style, f"{name}-map", caption)

    def _spectrum(self) -> Markup:
        windows = ", averaged over windows" * (self.survey.region != self.survey.overview.region)
        caption = f"The variance of {self.survey.species} in the last frame{windows}."
        return self._figure("power-spectrum", caption, charts.spectrum_chart, self.survey, self.check)

    def _dispersion(self) -> Iterator[Markup]:
        case, medium = self.run.case, medium_theory(self.run.case)
        theory, uniform = describe(case, medium, symbolic=False), self.check and self.check.theory
        if isinstance(medium, MediumTheory):
            yield tag("pre", medium.describe())
            yield self._figure("modes", "The leading modes of this medium.", modes_figure, medium)
        caption = "Growth between linear frames, for each ring of modes. Below, the miss and its tolerance."
        yield (measured := self._figure("growth-rates", caption, charts.growth_chart, self.check))
        if uniform and (uniform.directed or not measured):
            caption = "Growth of small waves on the state that the run starts from, in the continuum."
            yield self._figure("dispersion-curve", caption, charts.dispersion_chart, uniform)
        if modes := theory["growing_modes"]:
            caption = "When each mode is unstable, with the shape held still at each time."
            yield self._figure("unstable-modes", caption, charts.growing_chart, modes, case.time.end)
            yield facts(growing_facts(modes))
        for note in theory["notes"]:
            yield tag("p", f"Note: {note}.")
        for state in theory["steady_states"]:
            yield tag("h3", f"Steady state {state_text(state['values'])}")
            yield facts(state_facts(state))
        if uniform:
            ratios = [state.get("diffusion_ratio") for state in theory["steady_states"]]
            turing = uniform.dispersion.kind == "turing"
            keys = telling_keys(case, next((each["of"][0] for each in ratios if each and turing), None))
            if len(keys) == 2 and len(case.species) <= 6:
                with suppress(InputError):
                    spans = span(case, keys[0]), span(case, keys[1])
                    regimes = regime_map(case, spans, 20, 4, seconds=3.5)
                    yield self._figure("regime-map", "Regimes around this case.", maps.regime_chart, regimes)

    def _reactions(self) -> Iterator[Markup]:
        network = self.run.case.network
        if rows := [(each.text, ", ".join(map(str, each.constants.values()))) for each in network.reactions]:
            totals = "; ".join(map(weighted_sum, network.totals.values())) or "no total"
            yield table(("reaction", "rate constants"), rows)
            yield tag("p", f"These reactions conserve {totals}.")

    def _provenance(self) -> Iterator[Markup]:
        run, grid, time = self.run, self.run.case.grid, self.run.case.time
        last = run.frames[-1]
        with open_stored(last.path) as file:
            version = file.attrs.get("mpird_version", "unknown")
        edges = ["periodic" if each else "walled" for each in grid.periodic]
        sides = [f"{grid.cells[at]} cells over {grid.size[at]:g}, {edges[at]}" for at in grid.axes]
        step = f"tolerance {time.tolerance:g}" if time.adaptive else f"dt = {time.dt:g}"
        stride = f", stride {run.stride}" if run.stride > 1 else ""
        rows = dict(zip("xyz", sides, strict=False)) | {
            "stencil": f"{grid.stencil.name}, of order {grid.order}" if grid.order > 2 else grid.stencil.name,
            "method": f"{time.method}, {step}, {run.case.precision}, seed {run.case.seed}",
            "frames": f"{len(run.frames)}, to t = {last.time:g} and step {last.step}{stride}",
            "versions": f"run by mpird {version}, analysed by {__version__}",
        }
        yield facts(rows.items())
        yield tag("details", tag("summary", "The case"), tag("pre", case_text(run.case.document)))
