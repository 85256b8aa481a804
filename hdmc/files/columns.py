"""The key `data:` of a config: which column of a file holds what."""

from typing import Literal

from pydantic import Field

from hdmc.settings import Settings, Text, Whole


class Columns(Settings):
    id: Text = "id"
    period: Text = "period"
    #: One column with the state's number, or a column for each of its variables.
    state: Text | list[Text] | dict[str, Text] = "state"
    action: Text = "action"
    #: The columns of a model's further variables, where their names differ.
    covariates: dict[str, Text] = {}
    #: With a finite horizon: the value that stands for period 1, or each individual's own first row.
    first_period: Whole | Literal["individual"] | None = None
    period_step: Whole = Field(1, ge=1)
    sheet: Text | None = None
