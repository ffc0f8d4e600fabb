"""What all plots do with their Axes."""

from __future__ import annotations

from typing import Any


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def finished(ax: Any) -> Any:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def as_text(name: str) -> str:
    """Matplotlib reads $...$ as mathematics, and leaves a label that begins with _ out of the legend."""
    return (" " + name if name.startswith("_") else name).replace("$", r"\$")
