"""The cases and the models that come with mpird. Both are ordinary case files."""

import re
import tomllib
from pathlib import Path
from typing import Any

from mpird.case.settings import existing_key
from mpird.errors import InputError
from mpird.expressions.spelling import fold, shown, suggestion

DEFAULT_PRESET = "turing"

PRESETS = Path(__file__).parent / "preset_files"
MODELS = Path(__file__).parent / "models"


def names_in(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def find(folder: Path, name: str) -> Path | None:
    found = existing_key(names := names_in(folder), fold(name).replace("grey", "gray"))
    return folder / f"{found}.toml" if found in names else None


def _text(folder: Path, name: str, kind: str) -> str:
    path = find(folder, name)
    if path is None:
        raise InputError(f"unknown {kind} {shown(name)}{suggestion(name, names_in(folder))}")
    return path.read_text(encoding="utf-8")


def model_data(name: str) -> dict[str, Any]:
    return tomllib.loads(_text(MODELS, name, "model"))


def preset_descriptions() -> dict[str, str]:
    """What to expect of each preset, by name, the default first."""
    names = sorted(names_in(PRESETS), key=lambda name: name != DEFAULT_PRESET)
    return {
        name: tomllib.loads((PRESETS / f"{name}.toml").read_text("utf-8"))["description"] for name in names
    }


def preset_text(name: str) -> str:
    """A commented case file to start from."""
    text = _text(PRESETS, name, "preset")
    model = tomllib.loads(text).get("model")
    if model is None:
        return text
    supplied = re.sub(r"(?m)^", "#   ", _text(MODELS, model, "model").rstrip())
    return f"{text}\n# The model supplies the following, and anything above overrides it.\n#\n{supplied}\n"
