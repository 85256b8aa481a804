"""The key `data:` of a config: which column of a file holds what."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field

from hdmc.errors import InputError
from hdmc.files.names import normal
from hdmc.model.base import Model
from hdmc.model.states import Variable
from hdmc.settings import OneOrMore, Settings, Text, Whole


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"there is no encoding '{name}'; use one such as utf-8, cp1251, gbk or shift_jis") from None
    return name


def _as_word(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def _mark(value: Any) -> Any:
    return {"point": ".", "dot": ".", "comma": ","}.get(value, value) if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, dict | list | tuple) else [] if value is None else [value]


class Columns(Settings):
    id: Text = "id"
    period: Text = "period"
    #: One column with the state's number, or a column for each of its variables.
    state: Text | list[Text] | dict[str, Text] = "state"
    action: Text = "action"
    weight: Text | None = Field(None, validation_alias=AliasChoices("weight", "weights"))
    cluster: Text | None = None  # groups of individuals whose choices may be correlated
    count: Text | None = None  # how many individuals a history stands for
    #: The columns of a model's further variables, where their names differ.
    covariates: dict[str, Text] = {}
    #: Each outcome's column, where its name differs; or an expression in the file's columns, such as log(wage).
    outcomes: dict[str, Text] = {}
    #: Variables with bins that the logits of first steps take as the file has them, and not by their bin.
    as_reported: Annotated[list[Text], OneOrMore] = []
    define: dict[str, Text] = {}  # columns that are made from others
    duration: Text | None = None  # the column that says in which period a row's action was taken
    #: With a finite horizon: the value that stands for period 1, or `individual` for each one's own first row.
    first_period: Annotated[Whole | str, Field(union_mode="left_to_right")] | None = None
    period_step: Whole = Field(1, ge=1)
    #: The number that stands for the first state, or for each variable's first value, and for the first action.
    first_state: Whole | dict[str, Whole] = 0
    first_action: Whole = 0
    #: By column: what the file's values or labels mean.
    values: dict[str, dict[Text, Annotated[Text, BeforeValidator(_as_word)]]] = {}
    labels: bool = True
    #: The codes or labels of missing values: for every column of states and choices, or by column.
    missing: Annotated[dict[str, Annotated[list[Text], OneOrMore]] | list[Text], BeforeValidator(_listed)] = []
    decimal: Annotated[Literal[".", ","] | None, BeforeValidator(_mark)] = None
    dates: Literal["day-first", "month-first"] | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    sheet: Text | None = None


def state_columns(model: Model, columns: Columns, header: Sequence[str] | None = None) -> dict[str, Variable]:
    """The file's columns for the state, each with the values that it may hold."""
    variables, given = model.states.own.variables, columns.state
    needs_none = model.states.own.size == 1 and (model.states.covariates or header is not None)
    if needs_none and given == "state" and "state" not in (header or ()):
        return {}
    names = [variable.name for variable in variables]
    if isinstance(given, str):
        alone = variables[0]
        if len(names) == 1 and (
            normal(alone.name) in ("state", normal(given)) or alone.edges or isinstance(alone.values[0], str)
        ):
            usual = given == "state" and header is not None and given not in header
            return {alone.name if usual else given: alone}
        if given != "state" or header is None or given in header:
            return {given: Variable("state", tuple(range(model.states.own.size)))}
        given = names
    if isinstance(given, dict) and given.keys() <= set(names):
        given = [given.get(name, name) for name in names]
    if len(given) != len(names) or isinstance(given, dict):
        raise InputError(f"data.state: give one column for each of the state's variables: {', '.join(names)}")
    return dict(zip(given, variables, strict=True))
