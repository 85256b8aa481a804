"""The studies that commands find by name."""

import functools
from pathlib import Path

from hdmc.config.dgp import DGPS
from hdmc.config.document import read_document
from hdmc.config.plugins import registered_papers
from hdmc.errors import InputError, suggest
from hdmc.files.text import natural

_PACKAGE = Path(__file__).parent.parent


@functools.cache
def _shipped_configs() -> dict[Path, str]:
    """With the DGP of each. A wheel has the configs inside the package; a checkout has them beside it."""
    paths = list((_PACKAGE / "configs").glob("*.yaml")) or list((_PACKAGE.parent / "configs").glob("*.yaml"))
    return {path: read_document(path).data["dgp"] for path in paths}


def bundled() -> dict[str, Path]:
    """By name: the shipped configs whose DGP is registered, and those that papers add."""
    paths = [Path(path) for paper in registered_papers() for path in paper.studies]
    paths += [path for path, dgp in _shipped_configs().items() if dgp in DGPS]
    return {path.stem: path for path in sorted(paths, key=lambda path: natural(path.stem))}


def find_config(study: str | Path) -> Path:
    path, known = Path(study), bundled()
    if str(study) in known and not path.is_file():
        return known[str(study)]
    if not path.exists():
        raise InputError(f"'{study}' is neither a file nor a bundled study; {suggest(path.stem, known)}")
    return path
