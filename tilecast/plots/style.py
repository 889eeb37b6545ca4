"""One look for every picture, drawn without a screen."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from tilecast.commands.outputs import replacing

Colour = tuple[float, float, float]

INK = "#1b2430"
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
SKY, ORANGE, GREEN, PINK, YELLOW, BLUE, RED = HUES = (
    "#56b4e9",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#f0e442",
    "#0072b2",
    "#d55e00",
)
# Tilecast's, and then those of the schemes that it is compared with.
SCHEME_COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY)
_STRONG = [to_rgb(hue) for hue in HUES]
_PALE = [((r + 1.5) / 2.5, (g + 1.5) / 2.5, (b + 1.5) / 2.5) for r, g, b in _STRONG]
_DARK = [(0.55 * r, 0.55 * g, 0.55 * b) for r, g, b in _STRONG[:6]]
PAINTS = [*_STRONG, *_PALE[:4], *_DARK, *_PALE[4:]]
OTHER = to_rgb("#8a919c")


@contextlib.contextmanager
def picture(path: Path, size_in: tuple[float, float]) -> Iterator[Figure]:
    """Give a figure, and save it when the block ends."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        # Users' ids are text: a $ in one starts no formula, and a letter that the font lacks is no fault.
        matplotlib.rc("text", parse_math=False, color=INK)
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        matplotlib.rc("font", size=9)
        matplotlib.rc("axes", titlelocation="left", titlesize=10, titleweight="bold")
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("legend", frameon=False)
        figure = Figure(figsize=size_in, dpi=130, layout="constrained")
        yield figure
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())


def stream_colours(rates_bps: Sequence[float]) -> list[Colour]:
    """Return a colour for each stream. The largest get one of their own, and the rest share a grey."""
    largest_first = sorted(range(len(rates_bps)), key=lambda stream: -rates_bps[stream])
    own = dict(zip(largest_first, PAINTS, strict=False))
    return [own.get(stream, OTHER) for stream in range(len(rates_bps))]
