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
    """A config that has been read and checked. `load_study` makes one, and it displays as a table.

    Attributes
    ----------
    name : str
        The name of the study, which is also the folder of its results.

    Examples
    --------
    >>> study = hdmc.load_study("wwx-table6")
    >>> study.resolved()["replications"]
    100
    """

    def __repr__(self) -> str:
        return self._table("text")

    def _repr_html_(self) -> str:
        return self._table("html")

    def _table(self, form: str) -> str:
        from hdmc.display.models import study_sheet
        from hdmc.display.sheets import render

        return render([study_sheet(self)], form)

    def plot(self, panel: str | None = None) -> "Figure":
        """Draw the choice probabilities at the true values, for one panel or else the first."""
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
    """Read a config and check it.

    Parameters
    ----------
    study : str, Path or mapping
        The name of a bundled study, a YAML file, or a config as a mapping.
    settings : mapping or list of str, optional
        Changes to the config, by dotted key, as `--set` makes them.
    plugins : list of str or Path, optional
        Python files that register further DGPs or estimators.

    Returns
    -------
    Study
        The study, ready to be run, solved or fitted.

    Examples
    --------
    >>> hdmc.load_study("wwx-table6", {"parameters.beta": 0.5}).resolved()["parameters"]["beta"]
    0.5
    """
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
    """List the bundled studies, the DGPs and the estimators, as `hdmc list` does.

    Parameters
    ----------
    plugins : list of str or Path, optional
        Python files that register further DGPs or estimators.

    Returns
    -------
    pandas.DataFrame
        A row for each, with its kind, name and description.

    Examples
    --------
    >>> "mle" in hdmc.catalog().name.tolist()
    True
    """
    from hdmc.config.listing import LIST_COLUMNS, listing

    load_plugins(plugins)
    return frame(LIST_COLUMNS, listing())


def init(dgp: str) -> str:
    """Give a commented config to start from, as `hdmc init` does.

    Parameters
    ----------
    dgp : str
        One of "renewal", "stopping", "life-cycle", "types" and "data", or the name of a DGP.

    Returns
    -------
    str
        The config, as YAML.

    Examples
    --------
    >>> "dgp: custom" in hdmc.init("renewal")
    True
    """
    from hdmc.config.starter import starter

    load_plugins()
    return starter(dgp)


def solve(study: Named, *, panel: str | None = None, set: Settings = ()) -> "pd.DataFrame":
    """Compute the model's exact choice probabilities at its true values.

    Parameters
    ----------
    study : Study, str, Path or mapping
        A study, the name of a bundled one, a YAML file, or a config as a mapping.
    panel : str, optional
        The label of one of the study's designs.
    set : mapping or list of str, optional
        Changes to the config, by dotted key, as `--set` makes them.

    Returns
    -------
    pandas.DataFrame
        A row for each type, period, state and action.

    Examples
    --------
    >>> solved = hdmc.solve("wwx-table6")
    >>> solved.query("period == 1 and state == 0").probability.round(3).tolist()
    [0.878, 0.122]
    """
    from hdmc.analysis.solution import SOLVE_COLUMNS, study_solution

    return frame(SOLVE_COLUMNS, study_solution(loaded(study, set), panel))


def simulate(
    study: Named, n: float, *, replication: int = 0, panel: str | None = None, set: Settings = ()
) -> "pd.DataFrame":
    """Draw the panel of one replication.

    Parameters
    ----------
    study : Study, str, Path or mapping
        A study, the name of a bundled one, a YAML file, or a config as a mapping.
    n : int
        The number of individuals.
    replication : int
        Which of the samples of `run` to draw, counted from 0.
    panel : str, optional
        The label of one of the study's designs.
    set : mapping or list of str, optional
        Changes to the config, by dotted key, as `--set` makes them.

    Returns
    -------
    pandas.DataFrame
        A row for each individual and period, in the columns that `fit_panel` reads.

    Examples
    --------
    >>> hdmc.simulate("wwx-table6", 100).columns.tolist()[:4]
    ['id', 'period', 'state', 'action']
    """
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
    """Say which parameters a design identifies, and how precisely a sample can estimate them.

    Parameters
    ----------
    study : Study, str, Path or mapping
        A study, the name of a bundled one, a YAML file, or a config as a mapping.
    n : int or list of int, optional
        The sample sizes, in place of the config's.
    sd : float or mapping, optional
        A standard deviation, for all parameters or by name. The result gives the sample size that it needs.
    estimator : str, optional
        The label of the estimator whose assumptions are made. The default is the first whose model is right.
    all_free : bool
        Whether to take no parameter as known.
    starts : int, optional
        The number of starting values in the search for distant points that give the same choices.
    set : mapping or list of str, optional
        Changes to the config, by dotted key, as `--set` makes them.

    Returns
    -------
    pandas.DataFrame
        A row for each sample size and parameter. `sd_bound` is the Cramer-Rao bound on its standard deviation.

    Examples
    --------
    >>> hdmc.identify("mmt-table-g1", n=300, starts=0).set_index("parameter").identified["theta"].any().item()
    False
    """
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
    """Rerun a study's reading without each of its steps in turn, to see how much each one matters.

    Parameters
    ----------
    study : Study, str, Path or mapping
        A study, the name of a bundled one, a YAML file, or a config as a mapping.
    replications : int, optional
        The number of samples of each size, in place of the config's.
    jobs : int, optional
        The number of worker processes. The default is one for each core.
    progress : bool
        Whether to show a progress bar.
    placebo : bool
        Whether to run the whole reading on a hundredth of each sample too.
    set : mapping or list of str, optional
        Changes to the config, by dotted key, as `--set` makes them.

    Returns
    -------
    pandas.DataFrame
        A row for each step, with the number of published figures that differ with it and without it.

    Examples
    --------
    >>> hdmc.explain("mmt-table-g5", replications=5, jobs=1).step.tolist()
    ['gammas-within-2']
    """
    from hdmc.analysis import explain as analysis
    from hdmc.engine.pools import Pool
    from hdmc.engine.worker import pool_for

    whole = loaded(study, as_texts(set) + ([f"replications={replications}"] if replications else []))
    (found,) = analysis.explain([whole], pool_for([whole], Pool(jobs)), progress, placebo)
    return frame(analysis.EXPLAIN_COLUMNS, found.rows, found.notes)
