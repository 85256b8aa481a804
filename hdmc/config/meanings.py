"""What each key of a config means, in a sentence."""

from functools import cache
from pathlib import Path

import yaml
from pydantic import BaseModel


@cache
def _written() -> dict[str, dict[str, str]]:
    return yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))


def meaning(cls: type[BaseModel], key: str) -> str:
    """Empty for a plug-in's key that has no description."""
    if key in cls.model_fields and (described := cls.model_fields[key].description):
        return described
    own = (_written().get(each.__name__, {}) for each in cls.__mro__ if each.__module__.startswith("hdmc."))
    return next((meanings[key] for meanings in own if key in meanings), "")
