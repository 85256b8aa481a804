"""Studies, and what can be learnt of them with no stored results. Keywords are the commands' flags."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hdmc.api.frames import frame
from hdmc.config import loader, study
from hdmc.config.plugins import Plugin, load_plugins
from hdmc.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: Texts KEY=VALUE, or a mapping from dotted keys to values.
Settings = str | Sequence[str] | Mapping[str, Any]
Plugins = Sequence[str | Path | Plugin]


class Study(study.Study):
    """A config that is ready to run."""

    def __repr__(self) -> str:
        return self._table("text")

    def _repr_html_(self) -> str:
        return self._table("html")

    def _table(self, form: str) -> str:
        from hdmc.display.models import study_sheet
        from hdmc.display.sheets import render

        return render([study_sheet(self)], form)

    def plot(self, panel: str | None = None) -> "Figure":
        """The choice probabilities at the true values."""
        from hdmc.display.models import choice_figure

        self.require_truth()
        return choice_figure(self.design(panel))


Named = study.Study | str | Path | Mapping[str, Any]


def as_texts(settings: Settings) -> list[str]:
    if isinstance(settings, Mapping):
        return [
            f"{key}={json.dumps(value, default=lambda each: each.tolist()).strip(chr(34))}"
            for key, value in settings.items()
        ]
    return [settings] if isinstance(settings, str) else list(settings)


def load_study(study: str | Path | Mapping[str, Any], settings: Settings = (), plugins: Plugins = ()) -> Study:
    """`study` is a YAML file, a bundled study's name, or a config as a mapping."""
    return Study(**vars(loader.load_study(study, as_texts(settings), plugins)))


def loaded(given: Named, settings: Settings = ()) -> study.Study:
    """With further settings. Those that a study was loaded with stay."""
    if not isinstance(given, study.Study):
        found = load_study(given, settings)
        for notice in found.notices:
            warn(notice)
        return found
    return loader.with_more_settings(given, as_texts(settings)) if settings else loader.with_present_code(given)


def catalog(plugins: Plugins = ()) -> "pd.DataFrame":
    """The bundled studies, DGPs and estimators, as `hdmc list` has them."""
    from hdmc.config.listing import LIST_COLUMNS, listing

    load_plugins(plugins)
    return frame(LIST_COLUMNS, listing())


def init(dgp: str) -> str:
    """The text of a commented config to start from."""
    from hdmc.config.starter import starter

    load_plugins()
    return starter(dgp)


def solve(study: Named, *, panel: str | None = None, set: Settings = ()) -> "pd.DataFrame":
    """The model's exact choice probabilities."""
    from hdmc.analysis.solution import SOLVE_COLUMNS, study_solution

    return frame(SOLVE_COLUMNS, study_solution(loaded(study, set), panel))


def simulate(
    study: Named, n: float, *, replication: int = 0, panel: str | None = None, set: Settings = ()
) -> "pd.DataFrame":
    """The panel of one replication, in the columns that `fit_panel` reads."""
    from hdmc.files.panel_writer import panel_frame

    found = loaded(study, set)
    rows = found.simulate(whole_number("n", n), whole_number("replication", replication, 0), panel)
    return panel_frame(rows, found.design(panel).data_model, found.config.data)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    try:
        if least <= value <= 1e15 and value == int(value):
            return int(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}: {value!r} is not a whole number from {least} to 1e15")


def identify(
    study: Named,
    *,
    n: float | Sequence[float] = (),
    sd: float | Mapping[str, float] | None = None,
    estimator: str | None = None,
    all_free: bool = False,
    starts: int | None = None,
    set: Settings = (),
) -> "pd.DataFrame":
    """Local and global identification, and the precision that each sample size allows."""
    import numpy as np

    from hdmc.analysis import identify as analysis
    from hdmc.analysis.rows import level_columns
    from hdmc.display.identification import identification_notes

    whole, targets = loaded(study, set), {} if sd is None else sd if isinstance(sd, Mapping) else {"*": sd}
    if not all(isinstance(target, int | float) and target > 0 for target in targets.values()):
        raise InputError("sd: give a number above 0, or one for each parameter, as in {'beta': 0.05}")
    sizes = [whole_number("n", each) for each in np.ravel(n).tolist()]
    found = analysis.identify(whole, sizes, targets, estimator, all_free, starts)
    rows = ({**row, **level_columns(each.design.levels)} for each in found for row in each.rows())
    return frame(analysis.identify_columns(whole, estimator), rows, identification_notes(found))


def explain(
    study: Named,
    *,
    replications: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
    placebo: bool = False,
    set: Settings = (),
) -> "pd.DataFrame":
    """Rerun a study's reading without each step in turn."""
    from hdmc.analysis import explain as analysis
    from hdmc.engine.pools import Pool
    from hdmc.engine.worker import pool_for

    whole = loaded(study, as_texts(set) + ([f"replications={replications}"] if replications else []))
    (found,) = analysis.explain([whole], pool_for([whole], Pool(jobs)), progress, placebo)
    return frame(analysis.EXPLAIN_COLUMNS, found.rows, found.notes)
