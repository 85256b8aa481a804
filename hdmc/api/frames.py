"""A command's rows as a DataFrame."""

from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def frame(columns: Sequence[str], rows: Iterable[Mapping[str, Any]], notes: Iterable[str] = ()) -> "pd.DataFrame":
    """What the command prints under its table is in `attrs["notes"]`."""
    import pandas as pd

    found = pd.DataFrame(list(map(itemgetter(*columns), rows)), columns=list(columns))
    found.attrs["notes"] = list(notes)
    return found
