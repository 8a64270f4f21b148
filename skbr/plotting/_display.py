"""What the displays share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

from skbr._text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Display(ABC):
    def plot(self, ax: Axes | None = None) -> Self:
        """Draw on `ax`, or on a new figure, and return this display."""
        if ax is None:
            ax = import_pyplot().subplots(figsize=self._figure_size(), layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        ax.spines[["top", "right"]].set_visible(False)
        self._draw(ax)
        return self

    def _figure_size(self) -> tuple[float, float]:
        return 6.4, 4.0

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...


def import_pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib.") from error
    return pyplot


def plain(text: Any) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return "\n".join(map(printable, str(text).split("\n"))).replace("$", r"\$")


def add_legend(ax: Axes, handles: list[Any], labels: Any, title: str = "") -> None:
    legend = ax.legend(handles, [" "] * len(handles), loc="center left", bbox_to_anchor=(1.03, 0.5))
    legend.set_title(plain(title))
    # Set afterwards, since a legend leaves out labels that start with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(plain(label))


def use_log_axis(ax: Axes, n_decades: float, name: str = "x") -> None:
    """Label the ticks 0.5, 1 and 2, not with powers of ten."""
    from matplotlib import ticker

    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    if n_decades < 0.5:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif n_decades < 1.2:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    elif n_decades < 3:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
