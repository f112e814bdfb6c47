"""The HTML by which a case, a state or a run shows itself in a notebook. It has no scripts."""

import base64
import io
import math
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

SIDE = 256
"""Of a thumbnail, in pixels."""


def card(title: str, facts: Mapping[str, str], fields: Mapping[str, Any] | None = None) -> str:
    """A heading, a table, and a thumbnail of each field, which is anything with a shape that takes slices."""
    left = 'style="text-align:left;white-space:pre-wrap"'
    rows = (
        f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(text)}</td></tr>" for key, text in facts.items()
    )
    pictures = "".join(_thumbnail(name, field) for name, field in (fields or {}).items())
    return (
        f"<div><strong>{escape(title)}</strong><table>{''.join(rows)}</table>"
        f'<div style="display:flex;flex-wrap:wrap;gap:12px">{pictures}</div></div>'
    )


def _thumbnail(name: str, field: Any) -> str:
    """A volume shows its middle plane."""
    from matplotlib.image import imsave  # Slow to load.

    plane, shape = [length // 2 for length in field.shape[:-2]], field.shape[-2:]
    stride = -(-max(shape) // (SIDE if len(shape) == 2 else 16 * SIDE))
    values: Any = np.ma.masked_invalid(field[*plane, *[slice(None, None, stride)] * len(shape)]).astype(float)
    name += "".join(f" in plane {each}" for each in plane)
    if not values.count():
        return f"<div>{escape(name)}: no finite values</div>"
    low, high = float(values.min()), float(values.max())
    # A faint pattern on a large mean needs more digits.
    digits = 4 + (max(0, int(math.log10(max(-low, high) / (high - low)))) if high > low else 0)
    caption = f"{name}: {low:.{digits}g} to {high:.{digits}g}"
    caption += f", in a sample of 1 in {stride**values.ndim}" * (stride > 1)
    sides = np.rint(SIDE * np.divide(shape, max(shape))).clip(8) if values.ndim == 2 else (SIDE / 2, SIDE)
    if values.ndim == 1:
        # The area under the profile, coloured by height.
        heights = np.linspace(0, 1, SIDE // 2)[:, None] + np.zeros(values.size)
        shares = ((values - low) / (high - low or 1)).filled(-1)
        values = np.ma.masked_where(heights > 0.05 + 0.95 * shares, heights)
    imsave(png := io.BytesIO(), values, cmap="viridis", format="png", origin="lower")
    source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return (
        f'<div><img alt="{escape(name)}" width="{sides[1]:.0f}" height="{sides[0]:.0f}" '
        f'style="image-rendering:pixelated" src="{source}"><div>{escape(caption)}</div></div>'
    )
