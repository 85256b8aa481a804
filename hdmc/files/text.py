"""Text as people save it."""

import codecs
import re
from pathlib import Path

from hdmc.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encodings(head: bytes) -> list[str]:
    """The encodings to try, in order, on a file that begins with these bytes."""
    marked = [name for mark, name in _MARKS if head.startswith(mark)]
    if not marked and head[:200].count(0) > len(head[:200]) // 3:
        marked = ["utf-16-le" if head[1:200:2].count(0) > head[:200:2].count(0) else "utf-16-be"]
    return marked[:1] or ["utf-8-sig", "cp1252", "latin-1"]


def read_text(path: Path, most: int, name: str = "") -> str:
    """`name` is the file as the user knows it, if that is not its path."""
    name = name or str(path)
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror}); check the path") from None
    if len(raw) > most:
        raise InputError(
            f"{name}: larger than the limit of {most // 2**20} MB; write large matrices as a file of entries"
        )
    for encoding in encodings(raw):
        try:
            return raw.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeError:
            continue
    raise InputError(f"{name}: not readable as text; save it as UTF-8")


def encoding_hint(text: str) -> str:
    """For a message about a name that was not recognised."""
    return "" if text.isascii() else " (if the name is garbled, save the file as UTF-8)"


def natural(name: str) -> list[str | int]:
    """Sorts table9 before table10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]
