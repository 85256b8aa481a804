"""The paper's Figures 1 to 4."""

import matplotlib as mpl
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from hdmc.arrays import Floats, Values
from hdmc.config.catalog import bundled
from hdmc.config.loader import load_study
from hdmc.config.study import Study
from hdmc.discrete.model import DiscreteModel
from hdmc.display.charts import COLOURS
from hdmc.display.figures import STYLE
from hdmc.model.variant import Agent, Variant
from hdmc.papers.wang_weiergraeber_xiao.dgp import SUBSIDY
from hdmc.papers.wang_weiergraeber_xiao.equations import adoption

PERIODS = 10  # of Figure 4
_SUBSIDY_CAPTION = (
    f"Figure 4: adoption when a subsidy lowers the utility of waiting by {SUBSIDY}. Lines and bands are the median and "
    "the middle 95% of the predictions of 100 fits at N = 5,000, by the authors' procedure of Tables 8 and 10."
)


def _criteria(model: DiscreteModel, values: Values) -> Figure:
    figure = Figure((9, 3.4), layout="constrained")
    aware, naive = (adoption(model.variant(Variant(agent)), values) for agent in ("sophisticated", "naive"))
    beta, delta = (values[name] + np.linspace(-0.195, 0.195, 40) for name in ("beta", "delta"))
    left, right = naive.naive_sides(beta)
    criteria = {  # (delta, beta, equation)
        "sophisticated, four periods (46)": aware.disagreement(*np.meshgrid(beta, delta)),
        "naive, final periods (27)": left - delta[:, None, None] * right,
    }
    for axes, (title, residuals) in zip(figure.subplots(1, 2), criteria.items(), strict=True):
        distance = np.log10(np.linalg.norm(residuals, axis=2))
        figure.colorbar(axes.contourf(beta, delta, distance, 14), label="log10 of the distance")
        axes.plot(values["beta"], values["delta"], "+", color="white", markersize=9)
        axes.set(title=title, xlabel="beta", ylabel="delta")
    return figure


def _by_state(model: DiscreteModel) -> Figure:
    figure = Figure((9, 2.6), layout="constrained")
    for s, axes in enumerate(figure.subplots(1, model.states.size, sharey=True)):
        axes.set(title=model.states.label(s), xlabel="period")
    figure.axes[0].set_ylabel("probability of adopting")
    return figure


def _with_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _adoption(model: DiscreteModel, values: Values) -> Figure:
    figure, periods = _by_state(model), np.arange(1, model.periods + 1)
    agents: tuple[Agent, ...] = ("consistent", "sophisticated", "naive")
    for agent, colour in zip(agents, COLOURS, strict=False):
        p = model.variant(Variant(agent)).probabilities(values)
        for s, axes in enumerate(figure.axes):
            axes.plot(periods, p[0, :, 1, s], "o-", color=colour, markersize=3, label=agent)
            axes.set_xticks(periods)
    return _with_legend(figure)


def subsidy_predictions(study: Study, n: int, replications: int) -> Floats:
    """(replication, period, state): adoption under the subsidy, as the study's first estimator predicts it."""
    design, found = study.designs[0], []
    method = design.methods[0]
    fitter = method.estimator.changed(se="none").prepare(method.model(design.form))
    longer = design.dgp.model_copy(update={"horizon": PERIODS}).model()
    for r in range(replications):
        values = method.estimator.held() | fitter(study.sample(n, r)).estimates
        found.append(longer.probabilities(values | {"theta3": values["theta3"] - SUBSIDY})[0, :, 1])
    return np.array(found)


def _subsidy(study: Study, model: DiscreteModel, values: Values) -> Figure:
    figure, periods = _by_state(model), np.arange(1, PERIODS + 1)
    longer = study.designs[0].dgp.model_copy(update={"horizon": PERIODS}).model()
    before, after = (
        longer.probabilities({**values, "theta3": values["theta3"] - cut})[0, :, 1] for cut in (0, SUBSIDY)
    )
    fits = {"fit without the normalisation": load_study(bundled()["wwx-table8"]), "fit with it": study}
    side_by_side = Parallel(len(fits), backend="threading")  # the searches do not hold the interpreter
    predictions = side_by_side(delayed(subsidy_predictions)(each, 5000, 100) for each in fits.values())
    for label, predicted, colour in zip(fits, predictions, COLOURS, strict=False):
        low, middle, high = np.quantile(predicted, [0.025, 0.5, 0.975], axis=0)
        for s, axes in enumerate(figure.axes):
            axes.fill_between(periods, low[:, s], high[:, s], color=colour, alpha=0.25, linewidth=0)
            axes.plot(periods, middle[:, s], color=colour, label=label)
    for s, axes in enumerate(figure.axes):
        axes.plot(periods, before[:, s], "--", color="black", linewidth=1, label="truth, no subsidy")
        axes.plot(periods, after[:, s], ":", color="black", linewidth=1, label="truth, with the subsidy")
    return _with_legend(figure)


def figures() -> list[tuple[str, str, Figure]]:
    study = load_study(bundled()["wwx-table10"])
    model, values = study.designs[0].model, study.designs[0].values
    assert isinstance(model, DiscreteModel)
    with mpl.rc_context(STYLE):
        criteria, rates, subsidy = _criteria(model, values), _adoption(model, values), _subsidy(study, model, values)
    return [
        ("wwx-criteria", "Figures 1 and 2: the distance criteria. The cross marks the true values.", criteria),
        ("wwx-adoption", "Figure 3: adoption by each kind of agent.", rates),
        ("wwx-subsidy", _SUBSIDY_CAPTION, subsidy),
    ]
