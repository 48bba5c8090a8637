"""What the report's pictures share, and how they get into the page."""

from __future__ import annotations

import base64
import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from quietbore.report.markup import Html, tag
from quietbore.util.text import printable

WIDE, NARROW, DPI = 10.0, 4.6, 150  # inches: of the page, and of half of it or a phone
NARROW_SCREEN = "screen and (max-width: 640px)"
MAX_NAME, MAX_LABELS_PER_INCH = 12, 8

INK, BEFORE, AFTER, ACCENT, FAINT = "#1c2530", "#6b7683", "#0b5cad", "#c2571a", "#d9dee4"
_MARKS = {"gradient": "#d1495b", "pulse": "#8e6bbf", "movement": "#e69f00", "clipping": "#009e73"}
_STYLE = {
    "text.parse_math": False,  # names are drawn as they are typed, not as TeX
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": BEFORE,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1,
    "xtick.color": "#46515d",
    "ytick.color": "#46515d",
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """The same pictures, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float, margins: Sequence[float] = ()) -> Figure:
    """`margins` are inches to the left, below, to the right and above. Else they are found."""
    figure = Figure(figsize=(width, height), dpi=DPI, layout=None if margins else "constrained")
    if margins:
        left, below, right, above = margins
        figure.subplots_adjust(left / width, below / height, 1 - right / width, 1 - above / height)
    return figure


def picture(drawn: Figure, title: str, caption: str = "") -> Html:
    return _captioned(tag("img", alt=title, src=_encoded(drawn)), title, caption)


def wide_picture(draw: Callable[[float], Figure], title: str, caption: str = "") -> Html:
    """`draw` takes a width. Narrow screens get their own drawing, with legible labels."""
    narrow = tag("source", media=NARROW_SCREEN, srcset=_encoded(draw(NARROW)))
    wide = tag("img", alt=title, src=_encoded(draw(WIDE)))
    return _captioned(tag("picture", narrow, wide), title, caption)


def thumbnails(drawn: Mapping[str, Figure], title: str, caption: str) -> Html:
    """Small pictures by their names, in as many rows as the screen needs."""
    images = (tag("img", alt=name, src=_encoded(each)) for name, each in drawn.items())
    return _captioned(tag("div", *images, class_="thumbnails"), title, caption)


def side_by_side(*pictures: Html) -> Html:
    return tag("div", *pictures, class_="pair")


def mark_colour(reason: str) -> str:
    return _MARKS.get(reason, BEFORE)


def label(name: str) -> str:
    """A channel's name, short enough for an axis."""
    name = printable(name.removeprefix("EEG "))
    return name if len(name) <= MAX_NAME else f"{name[: MAX_NAME - 1]}…"


def label_inches(names: Sequence[str]) -> float:
    """The margin that their labels need."""
    return 0.15 + 0.085 * max(len(label(name)) for name in names)


def channel_figure(names: Sequence[str], width: float) -> tuple[Figure, Axes]:
    """With the channels along the bottom, at 0, 1 and so on."""
    below = 0.8 * label_inches(names)
    figure = new_figure(width, 1.9 + below, (0.7, below, 0.05, 0.3))
    axes = figure.subplots()
    axes.set(xlim=(-1, len(names)), xticks=[])
    style = {"rotation": 90, "size": 7, "ha": "center", "va": "top"}
    for n in range(0, len(names), -(-len(names) // int(MAX_LABELS_PER_INCH * (width - 1)))):
        axes.text(n, -0.03, label(names[n]), style, transform=axes.get_xaxis_transform())
    return figure, axes


def _captioned(image: Html, title: str, caption: str) -> Html:
    return tag("figure", tag("figcaption", tag("b", f"{title}."), f" {caption}"), image)


def _encoded(drawn: Figure) -> str:
    """With a palette, which makes the page a third of the size."""
    canvas, content = FigureCanvasAgg(drawn), io.BytesIO()
    image = Image.frombytes("RGBA", *reversed(canvas.print_to_buffer())).convert("RGB")
    image = image.quantize(method=Image.Quantize.FASTOCTREE)
    # The background would else be the mean of all that is nearly white.
    image.putpalette([255 if level > 250 else level for level in image.getpalette() or ()])
    image.save(content, "png")
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
