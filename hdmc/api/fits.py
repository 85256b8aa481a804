"""Fits to a real panel, which display as tables and plot themselves."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hdmc.analysis import fitting
from hdmc.api.frames import frame
from hdmc.api.studies import Named, Settings, loaded
from hdmc.display.fits import fit_sheet, fit_sheets
from hdmc.display.sheets import render

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _figure(fits: Sequence[fitting.Fitted]) -> "Figure":
    from hdmc.display.estimates import set_figure
    from hdmc.display.profiles import profile_figure

    curved = [(each.label, each.fit, each.intervals.level) for each in fits if each.fit.curves]
    return profile_figure(curved) if curved else set_figure(fits)


class Fitted(fitting.Fitted):
    """One estimator's."""

    def __repr__(self) -> str:
        return render([fit_sheet(self, self.label)])

    def _repr_html_(self) -> str:
        return render([fit_sheet(self, self.label)], "html")

    def plot(self) -> "Figure":
        return _figure([self])


class PanelFit(fitting.PanelFit):
    def table(self, form: str = "text") -> str:
        """As text, markdown, latex or html."""
        return render(fit_sheets(self), form)

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return self.table("html")

    def to_frame(self) -> "pd.DataFrame":
        """With the columns of `hdmc fit`."""
        return frame(fitting.FIT_COLUMNS, self.rows(), self.all_notes())

    def plot(self) -> "Figure":
        """The estimates with their sets, or, after a fit with `curves`, the discount factors' profiles."""
        return _figure(self.fits)


def fit_panel(
    study: Named,
    data: "str | Path | pd.DataFrame",
    *,
    panel: str | None = None,
    se: str | None = None,
    bootstrap: int | None = None,
    jobs: int | None = None,
    interval: str | None = None,
    calibration: str | None = None,
    curves: bool = False,
    set: Settings = (),
) -> PanelFit:
    """Fit every estimator of the study to a data file or a DataFrame.

    `se`, `bootstrap`, `interval` and `calibration` override the estimators' options. With `curves`, each fit also has
    the profiles of its discount factors, for plotting.
    """
    found = fitting.fit_panel(
        loaded(study, set),
        data,
        panel=panel,
        se=se,
        bootstrap=bootstrap,
        jobs=jobs,
        interval=interval,
        calibration=calibration,
        curves=curves,
    )
    return PanelFit(found.panel, found.sample, found.notes, [Fitted(**vars(each)) for each in found.fits])
