"""Follow a page of the manual word for word, in the present folder.

- A `yaml` or `python` block whose first line is a comment with a file's name is saved under that name.
- Any other `python` block is run, and so is each line of an `sh` block. A `shell` block is only shown.
- A `text` block shows what the last block that was run has printed. A line `...` stands for any lines. After the
  comment `<!-- roughly -->` its counts may be off by five, as those of a capped search are on another machine.
- A picture in `images/` is the file of the same name that the page's commands write.
- A file beside the page that the page links to is there from the start.
"""

import contextlib
import io
import math
import re
import shlex
import shutil
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
from click.testing import CliRunner
from PIL import Image

from hdmc.cli import cli

DOCS = Path(__file__).parent.parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("[!_]*/*.md"))]
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_DECIMAL = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?)")
#: It takes a command's line, and gives its standard output and standard error as a terminal would show them.
Runner = Callable[[str], str]


class Stale(NamedTuple):
    """An output that the page shows, where it stands, and what was really printed."""

    span: tuple[int, int]
    shown: str
    printed: str


def has_examples(page: Path) -> bool:
    return any(language in ("sh", "python") for language, _ in _BLOCK.findall(page.read_text(encoding="utf-8")))


def in_process(line: str) -> str:
    """With one job and no lines of progress, which depend on the machine."""
    command, _, target = line.partition(" > ")
    program, name, *words = shlex.split(command, comments=True)
    assert program == "hdmc", line
    flags = {flag for parameter in cli.commands[name].params for flag in parameter.opts}
    words += [word for flag, word in (("--jobs", "--jobs=1"), ("--quiet", "--quiet")) if flag in flags]
    result = CliRunner().invoke(cli, [name, *words], catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"
    if not target:
        return result.output
    Path(shlex.split(target, comments=True)[0]).write_text(result.stdout, encoding="utf-8")
    return result.stderr


def _same(shown: str, printed: str) -> bool:
    """The last digit of a decimal may differ between machines."""
    ours, theirs = (_DECIMAL.split(re.sub("--+", "--", " ".join(line.split()))) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(_near, ours[1::2], theirs[1::2]))


def _near(shown: str, printed: str) -> bool:
    last_digit = 10.0 ** Decimal(shown).as_tuple().exponent
    return math.isclose(float(shown), float(printed), rel_tol=1e-3, abs_tol=1.5 * last_digit)


def _roughly_same(shown: str, printed: str) -> bool:
    ours, theirs = (re.split(r"(\d+)", " ".join(line.split())) for line in (shown, printed))
    counts = zip(map(int, ours[1::2]), map(int, theirs[1::2]), strict=True)
    return ours[::2] == theirs[::2] and all(abs(a - b) <= 5 for a, b in counts)


def shows(shown: list[str], printed: list[str], same: Callable[[str, str], bool] = _same) -> bool:
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(shows(shown[1:], printed[k:], same) for k in range(len(printed) + 1))
    return bool(printed) and same(shown[0], printed[0]) and shows(shown[1:], printed[1:], same)


def follow(page: Path, run: Runner = in_process) -> Iterator[Stale]:
    text, printed, names = page.read_text(encoding="utf-8"), "", dict[str, object]()
    for name in re.findall(r"\]\(([\w-]+\.csv)\)", text):
        shutil.copy(page.parent / name, name)
    for block in _BLOCK.finditer(text):
        language, body = block.groups()
        if language in ("yaml", "python") and (named := re.match(r"# ([\w-]+\.\w+)\n", body)):
            Path(named[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(body, names)
            printed = output.getvalue()
        elif language == "sh":
            commands = (command for line in body.splitlines() for command in line.split(" && "))
            printed = "".join(run(command) for command in commands if not command.startswith(("pip ", "pytest ")))
        elif language == "text":
            same = _roughly_same if text[: block.start()].endswith("<!-- roughly -->\n") else _same
            if not shows(body.splitlines(), printed.splitlines(), same):
                yield Stale(block.span(2), body, printed)


def _thumbnail(path: Path) -> np.ndarray:
    return np.asarray(Image.open(path).convert("L").resize((48, 48), Image.Resampling.BOX), float)


def stale_pictures(page: Path) -> Iterator[Path]:
    """After `follow`. Matplotlib's versions differ in details, so the pictures are compared coarsely."""
    for target in re.findall(r"!\[[^]]*\]\(((?:\.\./)?images/[^)]+)\)", page.read_text(encoding="utf-8")):
        shown = page.parent / target
        if not shown.exists() or abs(_thumbnail(shown) - _thumbnail(drawn(shown))).mean() > 1.5:
            yield shown


def drawn(picture: Path) -> Path:
    return next(Path().rglob(picture.name))
