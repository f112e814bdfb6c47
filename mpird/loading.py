"""Loading a case: its text is read, then held to the rules of the lattice and of its method."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from mpird.case import presets, values
from mpird.case.building import Builder
from mpird.case.formulas import Formulas
from mpird.case.mistakes import Mistakes, TooManyMistakes
from mpird.case.model import Case
from mpird.case.settings import Change, GivenSettings, existing_key, split_settings, with_values
from mpird.case.sources import Source, read_source
from mpird.discretisation import rules
from mpird.equations import constraints
from mpird.equations.steady import preferred_state
from mpird.equations.system import whole_system
from mpird.expressions.spelling import fold, plain_name, suggestion
from mpird.methods import default_method, registry
from mpird.methods.base import Method
from mpird.methods.features import refusals


def load_case(
    source: str | Path | Mapping[str, Any] | Case | Source,
    settings: GivenSettings = (),
    *,
    folder: str | Path | None = None,
) -> Case:
    """The case in a .toml file, a preset, a dictionary or a Case, changed by the settings.

    Those are a dictionary such as {"time.end": 100}, or a list such as ["time.end=100"].
    Relative paths in data start from `folder`. No data file is opened, and a [sweep] table is ignored.
    Raises InputError, with every mistake in one message.
    """
    found = read_source(source, folder=folder)
    mistakes = Mistakes()
    with suppress(TooManyMistakes):
        case = _load(found, split_settings(settings), mistakes)
        if case and not mistakes:
            return case
    raise mistakes.error(found.origin)


def case_text(document: Mapping[str, Any]) -> str:
    """TOML text that loads as the same case."""
    return tomli_w.dumps(document)


def _load(source: Source, changes: list[Change], mistakes: Mistakes) -> Case | None:
    model = _model(with_values(source.data, changes), mistakes)
    if mistakes:
        return None
    # Settings come after the model, so that they can reach into what it supplies.
    before_settings = _merged(model, source.data)
    data = with_values(before_settings, changes)
    data = {key: each for key, each in data.items() if fold(str(key)) not in ("model", "sweep")}
    builder = Builder(data, source.folder, mistakes, preferred_state)
    case = _checked(source.name, builder, mistakes)
    if not mistakes:
        _check_unused(builder.formulas, model, before_settings, mistakes)
    return case


def _model(data: Mapping[str, Any], mistakes: Mistakes) -> Mapping[str, Any]:
    name = data.get(existing_key(data, "model"))
    with mistakes.at("model"):
        return {} if name is None else presets.model_data(values.text(name))
    return {}


def _merged(model: Mapping[str, Any], data: Mapping[str, Any], above: tuple[str, ...] = ()) -> dict[str, Any]:
    """The data over the model: parameter by parameter, and key by key in each species."""
    if len(above) == 2 and any(existing_key(data, each) in data for each in ("rate", "constraint")):
        model = {key: each for key, each in model.items() if key not in ("diffusion", "reaction")}
    result, unclaimed = dict(model), dict(model)
    for typed, value in data.items():
        key = existing_key(unclaimed, str(typed), is_name=len(above) == 1)
        deeper = key in unclaimed and (above == () or above == ("species",)) and isinstance(value, Mapping)
        result[key] = _merged(model[key], value, (*above, key)) if deeper else value
        unclaimed.pop(key, None)
    return result


def _checked(name: str, builder: Builder, mistakes: Mistakes) -> Case | None:
    grid, species = builder.grid, builder.species
    if grid:
        rules.check_grid(grid, mistakes)
    for each in species:
        rules.check_species(each, mistakes)
    if grid:
        rules.check_membranes(grid, species, mistakes)
    spectral, noisy = bool(grid and grid.stencil.spectral), any(each.noise for each in species)
    method = _method(builder.section("time"), spectral, noisy, mistakes)
    case = builder.case(name, method.name, method.adaptive)
    if case and not mistakes.under("species", "parameters", "grid"):
        rules.check_rates(system := whole_system(case), mistakes)
        for refusal in (*constraints.faults(case), *refusals(system, method)):
            mistakes.add(*refusal)
        if not mistakes and (fault := method.step_fault(system)):
            mistakes.add("time.dt", fault)
    return case


def _method(table: dict[str, Any], spectral: bool, noisy: bool, mistakes: Mistakes) -> Method:
    """The method that the case names, which is put into its one spelling; or else the default."""
    methods = registry()
    if (typed := table.get("method")) is not None:
        aliases = {alias: name for name, each in methods.items() for alias in each.aliases}
        table["method"] = None
        with mistakes.at("time.method"):
            table["method"] = values.word(methods, aliases)(typed)
    return methods[table.get("method") or default_method("dt" in table, spectral, noisy)]


def _check_unused(
    formulas: Formulas, model: Mapping[str, Any], data: Mapping[str, Any], mistakes: Mistakes
) -> None:
    """Refuse an unused parameter that was surely meant to change another: it would silently do nothing."""
    declared = data.get(existing_key(data, "parameters"))
    before = {plain_name(str(name)) for name in declared} if isinstance(declared, Mapping) else set()
    supplied = model.get("parameters", {})
    for name in formulas.parameters:
        if name in formulas.used or name in supplied:
            continue
        if name not in before or fold(name) in map(fold, supplied):
            others = [each for each in formulas.parameters if each in formulas.used]
            mistakes.add(f"parameters.{name}", f"no formula uses it{suggestion(name, others)}")
