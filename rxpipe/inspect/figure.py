"""matplotlib, which is an optional extra."""

from typing import TYPE_CHECKING

from rxpipe.blocks.errors import require_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(width: float, height: float) -> "Figure":
    """A figure that needs no screen. Sizes are in inches."""
    require_extra("matplotlib", "plot", "A plot")
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=90, layout="constrained")
