"""What the paper reports of its application: type probabilities (Table 4), take-up (6) and costs of malaria (7)."""

import itertools
import math

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.model.base import Contrast, Outcome, Outcomes
from hdmc.papers.mahajan_michel_tarozzi.households import TYPES, Bednets, Households, shares_by_signal
from hdmc.samples.base import Sample


def _households(model: Bednets, sample: Sample | None, nodes: int) -> tuple[Floats, Ints, Floats]:
    """Risks, signals and weights: the sample's, or else the population's."""
    if isinstance(sample, Households):
        return sample.risk, sample.signal.astype(int), sample.weights
    risk, signal, kind, weight = model.population({"gamma1": 0.0, "gamma2": 0.0}, nodes)
    return risk[:, kind == 0], signal[kind == 0].astype(int), weight[kind == 0]


def _choices_by_type(model: Bednets, values: Values, risk: Floats) -> list[Floats]:
    return [model.choices(values, risk, np.full(risk.shape[1], k)) for k in range(len(TYPES))]


def type_probabilities(model: Bednets, values: Values, sample: Sample | None) -> dict[str, float]:
    """P(type | r), and by Bayes' rule P(type | r, contract), over the beliefs of the households with that signal."""
    risk, signal, weight = _households(model, sample, 4)
    prior, choices = shares_by_signal(values["gamma1"], values["gamma2"]), _choices_by_type(model, values, risk)
    found = {f"share_{name}_r{r}": float(prior[k, r]) for r in range(2) for k, name in enumerate(TYPES)}
    for contract, r in itertools.product((1, 2), range(2)):
        joint = prior[:, r] * [p[contract] @ (weight * (signal == r)) for p in choices]
        for name, mass in zip(TYPES, joint.tolist(), strict=True):
            found[f"share_{name}_r{r}_{model.actions[contract]}"] = (
                mass / float(joint.sum()) if joint.any() else math.nan
            )
    return found


def _costs(model: Bednets, p: Floats, risk: Floats) -> Floats:
    """(period from 2, household): the expected cost of malaria, without discounting (Appendix F)."""
    treated = p[1] * p[3] + p[2] * p[4]
    chances = [
        p[0] * risk[0] + share * risk[2] + (1 - p[0] - share) * risk[1] for share in (1 - p[0], treated, treated)
    ]
    return model.prices.illness * np.array(chances)


def mean_outcomes(model: Bednets, values: Values) -> Outcomes:
    """Take-up, retreatment by contract, and the mean cost of malaria."""
    risk, _, kind, weight = model.population(values, 8)
    p = model.choices(values, risk, kind)
    costs = _costs(model, p, risk) @ weight
    found: Outcomes = {(1, model.actions[c]): p[c] @ weight for c in range(3)}
    found |= {(None, f"retreat, {model.actions[c]}"): (p[c] * p[2 + c]) @ weight / (p[c] @ weight) for c in (1, 2)}
    return found | {(t + 2, "cost of malaria"): costs[t] for t in range(3)} | {(None, "cost of malaria"): costs.sum()}


def median_costs(
    model: Bednets, values: Values, other: Bednets, changed: Values, sample: Sample | None
) -> dict[Outcome, Contrast]:
    """Table 7: medians over households, each of which has the types' costs weighted by P(type | r).

    The change is the median of the households' changes, and so not the difference of the two medians.
    """
    risk, signal, weight = _households(model, sample, 24)
    costs = []
    for each, at in ((model, values), (other, changed)):
        prior = shares_by_signal(at["gamma1"], at["gamma2"])[:, signal]
        by_period = np.sum(
            [share * _costs(each, p, risk) for share, p in zip(prior, _choices_by_type(each, at, risk), strict=True)],
            axis=0,
        )
        costs.append(np.vstack((by_period, by_period.sum(axis=0))))

    def median(each: Floats) -> float:
        return float(np.quantile(each, 0.5, weights=weight, method="inverted_cdf"))

    return {
        (period, "median cost of malaria"): Contrast(median(before), median(after), median(after - before))
        for period, before, after in zip((2, 3, 4, None), *costs, strict=True)
    }
