"""The pieces of an HTML page. Every text that goes in is escaped."""

import base64
import io
import itertools
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from urllib.parse import quote

from matplotlib.figure import Figure
from PIL import Image

from hdmc.display.charts import Chart
from hdmc.display.figures import encoded, figure_of, pixels
from hdmc.display.svg import svg_of
from hdmc.files.output import replacing

#: A folder in which each figure is saved too, and their format.
Saved = tuple[Path, str] | None


@contextmanager
def saving_figures(wanted: Saved) -> Iterator[Saved]:
    """Workers save their figures in a temporary folder. They then move to the one that is wanted, and those whose names
    would be the same, even where case is ignored, get numbers."""
    if wanted is None:
        yield None
        return
    folder, form = wanted
    with tempfile.TemporaryDirectory() as temporary:
        yield Path(temporary), form
        taken: set[str] = set()
        for source in sorted(Path(temporary).iterdir()):
            stem = source.name.rpartition("~")[0]
            names = itertools.chain([stem], (f"{stem}~{number}" for number in itertools.count(2)))
            name = next(name for name in names if name.casefold() not in taken)
            taken.add(name.casefold())
            with replacing(folder / f"{name}.{form}") as path:
                shutil.copyfile(source, path)


def _with_palette(figure: Figure, dpi: int) -> bytes:
    """As PNG. A plot has few colours, so a palette makes it about a third as large."""
    Image.fromarray(pixels(figure, dpi)).quantize(64, Image.Quantize.MAXCOVERAGE).save(out := io.BytesIO(), "png")
    return out.getvalue()


def image(figure: Figure | Chart, name: str, caption: str, saved: Saved, dpi: int = 110) -> str:
    """It is shown at the same size whatever its resolution."""
    if isinstance(figure, Chart):
        source, size = (
            "data:image/svg+xml," + quote(svg_of(figure), " '=/:;,()"),
            (figure.width / 72, figure.height / 72),
        )
    else:
        source = "data:image/png;base64," + base64.b64encode(_with_palette(figure, dpi)).decode()
        size = figure.get_figwidth(), figure.get_figheight()
    if saved:
        folder, form = saved
        stem, checksum = re.sub(r"[^\w.-]+", "_", name)[:100], zlib.crc32(f"{name}{source}".encode())
        drawn = figure_of(figure) if isinstance(figure, Chart) else figure
        (folder / f"{stem}~{checksum:08x}").write_bytes(encoded(drawn, form, dpi))
    (width, height), text = (round(110 * inches) for inches in size), escape(caption)
    picture = f'<img src="{source}" width="{width}" height="{height}" alt="{text}">'
    return f"<figure>{picture}<figcaption>{text}</figcaption></figure>"


def element(tag: str, text: str, **attributes: str) -> str:
    listed = "".join(f' {name.removesuffix("_")}="{escape(value)}"' for name, value in attributes.items())
    return f"<{tag}{listed}>{escape(text)}</{tag}>"


def links(targets: Iterable[tuple[str, str]]) -> str:
    """From anchors and their texts."""
    return " ".join(element("a", text, href=f"#{anchor}") for anchor, text in targets)


def folded(title: str, markup: str, is_open: bool = False) -> str:
    return f"<details{' open' if is_open else ''}>{element('summary', title)}{markup}</details>" if markup else ""
