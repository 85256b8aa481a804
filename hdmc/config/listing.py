"""All that a config can name."""

from collections.abc import Iterator

from hdmc.config.catalog import bundled
from hdmc.config.dgp import DGPS
from hdmc.config.document import read_document
from hdmc.estimators.base import ESTIMATORS

LIST_COLUMNS = ("kind", "name", "description")


def listing() -> Iterator[dict[str, str]]:
    for name, path in bundled().items():
        yield {"kind": "study", "name": name, "description": read_document(path).data.get("title", "")}
    for registry in (DGPS, ESTIMATORS):
        for name, cls in sorted(registry.items()):
            yield {
                "kind": registry.what.lower(),
                "name": name,
                "description": (cls.__doc__ or "").strip().partition("\n")[0],
            }
