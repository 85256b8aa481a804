"""Rewrite the reference, and the outputs and pictures that are out of date: python -m docs.tools.refresh [PAGE]...

An output is written whole. Cut it down with lines of `...`, and read the text around it again.
"""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

from docs.tools import examples, reference


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for (start, end), _, printed in reversed(list(examples.follow(page))):
            print(f"{page.name}: a new output at line {text.count(chr(10), 0, start)}")
            text = text[:start] + printed + text[end:]
        for picture in examples.stale_pictures(page):
            print(f"{page.name}: a new {picture.name}")
            shutil.copy(examples.drawn(picture), picture)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for path, written in reference.pages().items():
        path.write_text(written, encoding="utf-8")
    for each in [Path(name).absolute() for name in sys.argv[1:]] or filter(examples.has_examples, examples.PAGES):
        refresh(each)
