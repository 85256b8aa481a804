"""The members through which a `Model` of version 0.1.0 tuned the search and checked a panel.

A plug-in may call or override them, and so hdmc reads a model's settings and rules through this module.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from hdmc.arrays import Bools
from hdmc.model.panel_rules import Covariates, PanelRules
from hdmc.model.search_settings import USUAL_PATIENCE, SearchSettings
from hdmc.samples.base import Panel

if TYPE_CHECKING:
    from hdmc.model.base import Model


class ReleasedMembers:
    if TYPE_CHECKING:

        @property
        def search_settings(self) -> SearchSettings: ...

        @property
        def panel_rules(self) -> PanelRules: ...

    @property
    def usual_starts(self) -> int:
        return self.search_settings.starts

    @property
    def patience(self) -> float:
        return self.search_settings.patience

    @property
    def first_starts(self) -> list[dict[str, float]]:
        return [dict(start) for start in self.search_settings.first_starts]

    @property
    def covariates(self) -> Covariates:
        return self.panel_rules.covariates()

    def faults(self, panel: Panel) -> list[tuple[Bools, str]]:
        return self.panel_rules.impossible_rows(panel)

    def adapted(self, panel: Panel) -> "Model":
        return self.panel_rules.widened_model(panel)

    def oddities(self, panel: Panel) -> list[str]:
        return self.panel_rules.notes(panel)


def search_settings_of(model: "Model") -> SearchSettings:
    declared = model.search_settings
    found = replace(declared, starts=model.usual_starts, first_starts=model.first_starts, patience=model.patience)
    if found.patience != declared.patience:  # raising it was the only way to declare many maxima
        return replace(found, multimodal=found.patience > USUAL_PATIENCE)
    return found


class _OverridableRules(PanelRules["Model"]):
    def covariates(self) -> Covariates:
        return self.model.covariates

    def optional_covariates(self) -> Covariates:
        return self.model.panel_rules.optional_covariates()

    def impossible_rows(self, panel: Panel) -> list[tuple[Bools, str]]:
        return self.model.faults(panel)

    def widened_model(self, panel: Panel) -> "Model":
        return self.model.adapted(panel)

    def notes(self, panel: Panel) -> list[str]:
        return self.model.oddities(panel)


def panel_rules_of(model: "Model") -> PanelRules:
    return _OverridableRules(model)
