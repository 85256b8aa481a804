"""The pieces of an HTML page. Every text that goes in is escaped."""

import base64
import itertools
import re
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from hdmc.display.figures import encoded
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


def image(figure: Figure, name: str, caption: str, saved: Saved, dpi: int = 110) -> str:
    """It is shown at the same size whatever its resolution."""
    png = encoded(figure, "png", dpi)
    if saved:
        folder, form = saved
        stem, checksum = re.sub(r"[^\w.-]+", "_", name)[:100], zlib.crc32(name.encode() + png)
        (folder / f"{stem}~{checksum:08x}").write_bytes(png if form == "png" else encoded(figure, form))
    width, height = (pixels * 110 // dpi for pixels in struct.unpack(">II", png[16:24]))
    source, text = "data:image/png;base64," + base64.b64encode(png).decode(), escape(caption)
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
