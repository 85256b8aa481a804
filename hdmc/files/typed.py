"""The columns of formats that keep types: Parquet, Feather, Stata, SPSS, SAS and a pandas DataFrame."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from hdmc.files.cells import Column
from hdmc.files.formats import Source

if TYPE_CHECKING:
    import pandas as pd

#: From a header to the position of each column that is needed.
Locate = Callable[[Sequence[object]], dict[str, int]]
_STATA_UNITS = {"td": 1.0, "d": 1.0, "tc": 86_400_000.0, "tC": 86_400_000.0}


def _from_arrays(arrays: Iterable[Any], **facts: Any) -> Column:
    chunks, typed = [], False
    for array in arrays:
        array = array.storage if isinstance(array, pa.ExtensionArray) else array
        array = array.dictionary_decode() if isinstance(array, pa.DictionaryArray) else array
        typed = pa.types.is_floating(array.type) or pa.types.is_decimal(array.type)
        chunks.append(array.cast(pa.string()))
    return Column.of(chunks, typed=typed, **facts)


def _array(series: "pd.Series") -> Any:
    try:
        found = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        found = pa.array(series.astype(str).where(series.notna(), ""), pa.string())
    return found.combine_chunks() if isinstance(found, pa.ChunkedArray) else found


def _labels(by_value: Mapping[Any, Any]) -> dict[str, str]:
    return {str(value).removesuffix(".0"): str(label) for value, label in by_value.items()}


def from_frame(frame: "pd.DataFrame", locate: Locate) -> dict[str, Column]:
    """A named index counts as columns."""
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    return {name: _from_arrays([_array(frame.iloc[:, k])]) for name, k in locate(list(frame.columns)).items()}


def _parquet(source: Source, locate: Locate) -> dict[str, Column]:
    from pyarrow import parquet

    with parquet.ParquetFile(source.path) as file:
        header = file.schema_arrow.names
        return {
            name: _from_arrays(batch[0] for batch in file.iter_batches(columns=[header[k]]))
            for name, k in locate(header).items()
        }


def _feather(source: Source, locate: Locate) -> dict[str, Column]:
    from pyarrow import feather

    table = feather.read_table(source.path, memory_map=False)
    return {name: _from_arrays(table[k].chunks) for name, k in locate(table.column_names).items()}


def _stata(source: Source, locate: Locate) -> dict[str, Column]:
    import pandas as pd

    options = {"convert_categoricals": False, "convert_dates": False, "chunksize": 200_000}
    with pd.read_stata(source.path, iterator=True, **options) as reader:
        header = list(reader.variable_labels())
        positions = locate(header)
        chunks: dict[str, list[Any]] = {name: [] for name in positions}
        for frame in reader:
            for name, k in positions.items():
                chunks[name].append(_array(frame[header[k]]))
        labels, label_names = reader.value_labels(), getattr(reader, "_lbllist", header)
        formats = [each.lstrip("%-") for each in getattr(reader, "_fmtlist", [""] * len(header))]
    return {
        name: _from_arrays(
            chunks.pop(name),
            labels=_labels(labels.get(label_names[k], {})),
            per_day=next((unit for start, unit in _STATA_UNITS.items() if formats[k].startswith(start)), 0.0),
        )
        for name, k in positions.items()
    }


def _readstat(source: Source, locate: Locate) -> dict[str, Column]:
    """SPSS's user-defined missing values are missing. SAS keeps its labels in another file, which is not read."""
    import pyreadstat

    readers = {"spss": "read_sav", "spss-portable": "read_por", "sas": "read_sas7bdat", "sas-transport": "read_xport"}
    read = getattr(pyreadstat, readers[source.format])
    header = read(str(source.path), metadataonly=True)[1].column_names
    positions = locate(header)
    frame, facts = read(str(source.path), usecols=sorted({header[k] for k in positions.values()}))
    return {
        name: _from_arrays([_array(frame[header[k]])], labels=_labels(facts.variable_value_labels.get(header[k], {})))
        for name, k in positions.items()
    }


def from_file(source: Source, locate: Locate) -> dict[str, Column]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"parquet": _parquet, "feather": _feather, "stata": _stata}.get(source.format, _readstat)(source, locate)
