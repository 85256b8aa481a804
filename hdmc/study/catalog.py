"""The bundled studies."""

import re
from pathlib import Path

from hdmc.errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent


def bundled() -> dict[str, Path]:
    """By name. A wheel has the configs inside the package; a checkout has them beside it."""
    paths = list((_PACKAGE / "configs").glob("*.yaml")) or list((_PACKAGE.parent / "configs").glob("*.yaml"))
    return {path.stem: path for path in sorted(paths, key=lambda path: natural(path.stem))}


def natural(name: str) -> list[str | int]:
    """Sorts table9 before table10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]


def find_config(study: str | Path) -> Path:
    path, known = Path(study), bundled()
    if str(study) in known and not path.is_file():
        return known[str(study)]
    if not path.exists():
        raise InputError(f"'{study}' is neither a file nor a bundled study; {suggest(path.stem, known)}")
    return path
