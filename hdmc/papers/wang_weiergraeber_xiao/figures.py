"""The paper's Figures 1 to 4, from exact probabilities."""

from collections.abc import Callable
from functools import partial

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from hdmc.analysis.counterfactual import counterfactuals
from hdmc.analysis.rows import grouped
from hdmc.arrays import Floats, Values
from hdmc.config.catalog import bundled
from hdmc.config.loader import load_study
from hdmc.config.study import Study
from hdmc.display.figures import COLOURS, STYLE
from hdmc.model.markov.model import MarkovModel
from hdmc.model.variant import Agent, Variant
from hdmc.papers.wang_weiergraeber_xiao.equations import adoption, naive_residual


def _criteria(model: MarkovModel, values: Values) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    aware, naive = (adoption(model.variant(Variant(agent)), values) for agent in ("sophisticated", "naive"))
    criteria: dict[str, Callable[[float, float], Floats]] = {
        "sophisticated, four periods (46)": aware.disagreement,
        "naive, final periods (27)": partial(naive_residual, naive),
    }
    beta, delta = (values[name] + np.linspace(-0.195, 0.195, 40) for name in ("beta", "delta"))
    for axes, (title, criterion) in zip(figure.subplots(1, 2), criteria.items(), strict=True):
        distance = np.log10([[np.linalg.norm(criterion(b, d)) for b in beta] for d in delta])
        figure.colorbar(axes.contourf(beta, delta, distance, 14), label="log10 of the distance")
        axes.plot(values["beta"], values["delta"], "+", color="white", markersize=9)
        axes.set(title=title, xlabel="beta", ylabel="delta")
    return figure


def _by_state(model: MarkovModel) -> Figure:
    figure = Figure((9, 2.6), layout="constrained")
    for s, axes in enumerate(figure.subplots(1, model.states.size, sharey=True)):
        axes.set(title=model.states.label(s), xlabel="period")
    figure.axes[0].set_ylabel("probability of adopting")
    return figure


def _with_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _adoption(model: MarkovModel, values: Values) -> Figure:
    figure, periods = _by_state(model), np.arange(1, model.periods + 1)
    agents: tuple[Agent, ...] = ("consistent", "sophisticated", "naive")
    for agent, colour in zip(agents, COLOURS, strict=False):
        p = model.variant(Variant(agent)).probabilities(values)
        for s, axes in enumerate(figure.axes):
            axes.plot(periods, p[0, :, 1, s], "o-", color=colour, markersize=3, label=agent)
            axes.set_xticks(periods)
    return _with_legend(figure)


def _subsidy(study: Study, model: MarkovModel) -> Figure:
    figure = _by_state(model)
    predicted = [row for row in counterfactuals(study, by_state=True) if row["outcome"] == "adopt"]
    for s, axes in enumerate(figure.axes):
        sources = grouped((row for row in predicted if row["state"] == s), "source").values()
        for rows, label, colour in zip(sources, ("true model", "normalised fit"), COLOURS, strict=False):
            periods = np.array([row["period"] for row in rows])
            before, after = [row["baseline"] for row in rows], [row["counterfactual"] for row in rows]
            axes.plot(periods, before, "--", color=colour, label=f"{label}, before")
            axes.plot(periods, after, "-", color=colour, label=f"{label}, with subsidy")
    return _with_legend(figure)


def figures() -> list[tuple[str, str, Figure]]:
    study = load_study(bundled()["wwx-table10"])
    model, values = study.designs[0].model, study.designs[0].values
    assert isinstance(model, MarkovModel)
    with mpl.rc_context(STYLE):
        criteria, rates, subsidy = _criteria(model, values), _adoption(model, values), _subsidy(study, model)
    return [
        ("wwx-criteria", "Figures 1 and 2: the distance criteria. The cross marks the true values.", criteria),
        ("wwx-adoption", "Figure 3: adoption by each kind of agent.", rates),
        ("wwx-subsidy", "Figure 4: a subsidy of 0.5, with and without the normalisation of Table 10.", subsidy),
    ]
