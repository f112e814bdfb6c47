"""Finding a case's TOML data: in a file, among the presets, or as given."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from mpird.case import presets
from mpird.case.model import Case
from mpird.case.settings import GivenSettings, existing_key, split_settings, with_values
from mpird.case.syntax import decode, toml_data
from mpird.errors import InputError
from mpird.expressions.spelling import shown, suggestion

LARGEST_FILE = 1_000_000
LARGEST_RECORD = 16_000_000
"""Of a file with events, since a live run records one for each stroke of the brush."""

WRITTEN = "# Written by mpird"
RETIRED_METHODS = {
    "bogacki-shampine": "ssprk43",
    "rk23": "ssprk43",
    "bs3": "ssprk43",
    "imex-rkc": "rosenbrock",
}


class Source(NamedTuple):
    name: str
    """The preset's name or the file's stem."""
    origin: str
    """What messages call it."""
    data: dict[str, Any]
    """As typed, with the settings applied, and not yet checked. It has no sweep."""
    sweep: Any
    """The [sweep] table as typed, or None."""
    folder: Path
    """Where relative paths of data files start."""


def read_source(
    source: str | Path | Mapping[str, Any] | Case | Source,
    settings: GivenSettings = (),
    *,
    folder: str | Path | None = None,
) -> Source:
    """The data of a .toml file, a preset's name, a mapping or a case, with the settings applied."""
    if isinstance(source, Source):
        name, origin, folder = source.name, source.origin, source.folder
        data = source.data | {"sweep": source.sweep}
    elif isinstance(source, Case):
        name, origin, data = source.name, "the case", dict(source.document)
    elif hasattr(source, "case"):
        raise InputError(f"{shown(source)} is not a case; its `case` is")
    elif isinstance(source, Mapping):
        name, origin, data = "case", "the case", dict(source)
    elif not isinstance(source, str | PathLike):
        raise InputError(f"a case is a preset's name, a path, a dictionary or a Case, not {shown(source)}")
    else:
        path = _locate(source)
        name, origin = path.stem, str(source)
        data = _read_file(path, origin)
        if path.parent != presets.PRESETS:
            folder = path.parent
    data = with_values(data, split_settings(settings))
    sweep = data.pop(existing_key(data, "sweep"), None)
    return Source(name, origin, data, sweep, user_path("" if folder is None else folder).absolute())


def user_path(path: str | Path) -> Path:
    """A leading ~/ is the home folder, as in a shell."""
    if not isinstance(path, str | PathLike):
        advice = "; settings go to load_case" * isinstance(path, dict | list)
        raise InputError(f"expected a path, not {shown(path)}{advice}")
    if "\0" in str(path) or len(str(path)) > 4095:
        raise InputError(f"{shown(path)} cannot be a path: it is too long, or holds a zero byte")
    return Path.home() / str(path)[2:] if str(path).startswith("~/") else Path(path)


def _locate(source: str | Path) -> Path:
    path = user_path(source)
    try:
        # A folder does not hide the preset of its name: runs are often written to one.
        if path.exists() and not path.is_dir():
            return path
        if preset := presets.find(presets.PRESETS, str(source)):
            return preset
        if path.is_dir():
            raise InputError(f"{source} is a folder; name a case file, such as {path / 'case.toml'}")
        nearby = [str(each) for each in sorted(path.parent.glob("*.toml"))]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {shown(str(source))}: {getattr(error, 'strerror', error)}") from None
    hint = suggestion(str(source), [*nearby, *presets.names_in(presets.PRESETS)])
    hint = hint if hint.endswith("?") else "; --list shows the presets"
    raise InputError(f"there is no case file or preset {shown(str(source), 200)}{hint}")


def case_data(text: str) -> dict[str, Any]:
    """A case file's data. One that a run stored has the methods that no longer exist renamed."""
    data = toml_data(text)
    if text.startswith(WRITTEN) and isinstance(time := data.get("time"), dict) and "method" in time:
        time["method"] = RETIRED_METHODS.get(str(time["method"]), time["method"])
    return data


def _read_file(path: Path, origin: str) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_RECORD + 1)
        if len(raw) > (largest := LARGEST_RECORD if b"\n[[events]]" in raw else LARGEST_FILE):
            raise InputError(f"a case file may have at most {largest} bytes; put fields in data files")
        return case_data(decode(raw))
    except OSError as error:
        raise InputError(f"cannot read {origin}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
