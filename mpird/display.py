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
    if values.ndim == 2:
        from matplotlib.image import imsave

        imsave(png := io.BytesIO(), values, cmap="viridis", format="png", origin="lower")
        kind, data, sides = "png", png.getvalue(), np.rint(SIDE * np.divide(shape, max(shape))).clip(8)
    else:
        kind, data, sides = (
            "svg+xml",
            _profile((values - low) / (high - low or 1)),
            np.array([SIDE / 2, SIDE]),
        )
    return (
        f'<div><img alt="{escape(name)}" width="{sides[1]:.0f}" height="{sides[0]:.0f}" '
        f'style="image-rendering:pixelated" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'
        f"<div>{escape(caption)}</div></div>"
    )


def _profile(shares: Any) -> bytes:
    """A line through values from 0 to 1, with gaps where they are masked."""
    x, y = np.linspace(0, 200, shares.size), 95 - 90 * shares
    runs = np.ma.flatnotmasked_contiguous(y)  # type: ignore[no-untyped-call]
    pieces = (" ".join(map("{:.1f},{:.1f}".format, x[each], y[each])) for each in runs)
    path = f'<path d="M{"M".join(pieces)}" fill="none" stroke="#21918c" stroke-width="1.5"/>'
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 200 100">{path}</svg>'.encode()
