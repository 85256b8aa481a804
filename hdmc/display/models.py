"""A study's design as a table, and its choice probabilities as a picture."""

import matplotlib as mpl
import numpy as np

from hdmc.config.study import Design, Study
from hdmc.display.figures import STYLE, Plot, line_style
from hdmc.display.sheets import Sheet
from hdmc.display.tables import heading
from hdmc.wording import number, size

_MOST_PANELS, _MOST_PLOTS = 12, 5


def study_sheet(study: Study) -> Sheet:
    designs = study.designs[:_MOST_PANELS]
    names = dict.fromkeys(name for design in designs for name in design.model.names)
    facts = {
        "states": lambda design: f"{design.model.states.size:,}",
        "actions": lambda design: ", ".join(design.model.actions),
        "horizon": lambda design: str(design.model.horizon or "infinite"),
        "sample sizes": lambda design: "; ".join(map(size, design.sample_sizes)),
        "estimators": lambda design: ", ".join(method.label for method in design.methods),
    }
    rows = [[name, *(number(design.values.get(name)) for design in designs)] for name in names]
    rows += [[name, *map(fact, designs)] for name, fact in facts.items()]
    notes = [f"DGP {study.config.dgp}; {study.config.replications:,} replications; seed {study.config.seed}."]
    if len(designs) < len(study.designs):
        notes.append(f"These are the first {len(designs)} of {len(study.designs)} panels.")
    header = ["", *(design.label or "design" for design in designs)]
    return Sheet(heading(study.name, study.config.title, ""), [header], rows, notes)


def choice_figure(design: Design) -> Plot:
    """Against each variable and the period, as a plain mean over the others. Of two actions, the last is drawn."""
    model = design.model
    p = model.probabilities(design.values)
    p = np.ma.masked_invalid(p.swapaxes(1, 2).reshape(len(p), len(model.actions), -1, *model.states.shape))
    periods = [(0, "period", False, np.arange(1.0, p.shape[2] + 1), ())]
    variables = [
        (k + 1, each.name, each.named, each.numbers, each.names if each.named else ())
        for k, each in enumerate(model.states.variables)
    ]
    drawn = ([each for each in periods + variables if len(each[3]) > 1] or periods)[:_MOST_PLOTS]
    lines = [(k, a) for k in range(len(p)) for a in range(len(model.actions) == 2, len(model.actions))]
    with mpl.rc_context(STYLE):
        figure = Plot((max(2.4 * len(drawn), 4.5), 2.8), layout="constrained")
        plots = figure.subplots(1, len(drawn), sharey=True, squeeze=False)[0]
        for axes, (axis, name, named, values, names) in zip(plots, drawn, strict=True):
            for j, (k, a) in enumerate(lines):
                means = p[k, a].mean(axis=tuple(other for other in range(p.ndim - 2) if other != axis))
                label = ", ".join(filter(None, [model.actions[a], model.type_names[k]]))
                axes.plot(values, means, label=f" {label}", markevery=max(len(values) // 15, 1), **line_style(j))
            axes.set_xlabel(name)
            if named and len(names) <= 12:
                axes.set_xticks(values, names)
        plots[0].set_ylabel("mean probability")
        figure.legend(*plots[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(len(lines), 4))
    return figure
