"""A study's estimators on a user's panel."""

from dataclasses import dataclass, replace
from typing import Any, get_args

from hdmc.analysis.data import Data, Loaded, among_data, load_data
from hdmc.analysis.fitting import Fitted, Occasion, fit_sample
from hdmc.analysis.rows import FitRow, SetColumns, columns_of
from hdmc.config.study import Design, Method, Study
from hdmc.discrete.model import DiscreteModel
from hdmc.engine.pools import Pool
from hdmc.engine.worker import pool_for
from hdmc.errors import InputError, suggest, warn
from hdmc.estimators.likelihood_estimator import Calibration, Test
from hdmc.estimators.requests import Request
from hdmc.fitting.sets import Interval
from hdmc.model.needs import Need
from hdmc.model.released import search_settings_of
from hdmc.samples.base import WEIGHT, Panel, Sample
from hdmc.solving.choosing import is_quick

#: Where simulating a test takes minutes, it is done unasked only for a large-sample p-value in this range.
CLOSE_CALL = (1e-6, 0.25)
FIT_COLUMNS = (
    "estimator",
    "parameter",
    "estimate",
    "se",
    "objective",
    "status",
    "at_bound",
    "se_kind",
    *columns_of(SetColumns),
)


@dataclass
class PanelFit:
    panel: Panel
    sample: Sample
    notes: list[str]  # on the data
    fits: list[Fitted]
    study: Study
    design: Design

    def rows(self) -> list[FitRow]:
        return [row for each in self.fits for row in each.rows()]

    def __getitem__(self, label: str) -> Fitted:
        """One estimator's fit."""
        self.design.method(label)
        for each in self.fits:
            if each.label == label:
                return each
        raise InputError(f"'{label}' was not fitted; {suggest(label, [each.label for each in self.fits])}")

    def all_notes(self) -> list[str]:
        return [*self.notes, *(f"{each.label}: {note}" for each in self.fits for note in each.notes)]


def _with_flags(method: Method, changes: dict[str, Any], interval: str | None, calibration: str | None) -> Method:
    estimator, intervals = method.estimator.changed(**changes), method.intervals
    if calibration:
        estimator = estimator.with_tests(calibration=calibration)
    if interval == "profile" and not estimator.objective_kind:
        warn(f"{method.label} has no likelihood to profile, so its intervals are from the bootstrap")
        interval = "bootstrap"
    if interval:
        intervals = intervals.model_copy(update={"interval": interval})
    return replace(method, estimator=estimator, intervals=intervals)


def refuse_unknown(flag: str, value: str | None, known: Any) -> None:
    if value is not None and value not in get_args(known):
        raise InputError(f"{flag}: there is no '{value}'; {suggest(value, get_args(known))}")


def _request(method: Method, data: Loaded, curves: bool) -> Request:
    """Tests are simulated unasked where that is quick, or the call is close."""
    form, weighted = data.form, WEIGHT in data.sample.rows.extra
    if weighted and getattr(method.estimator, "calibration", None) == "bootstrap":
        raise InputError(
            "tests cannot be simulated with sampling weights, as the model does not say how weights come about; "
            "use --calibration asymptotic"
        )
    costly = search_settings_of(form).costly or (isinstance(form, DiscreteModel) and Need.HIDDEN_TYPES in form.features)
    simulated: list[Test] = [] if weighted or costly else ["present-bias", "naivety"]
    between = CLOSE_CALL if isinstance(form, DiscreteModel) and not is_quick(form) else Request().simulated_between
    return Request(curves=curves, thorough=True, simulated_tests=simulated, simulated_between=between)


def fit_panel(
    study: Study,
    data: Data,
    *,
    panel: str | None = None,
    se: str | None = None,
    bootstrap: int | None = None,
    jobs: int | None = None,
    interval: str | None = None,
    calibration: str | None = None,
    curves: bool = False,
    estimator: str | None = None,
) -> PanelFit:
    """The keywords override the estimators' options. With `curves`, fits have their discount factors' profiles."""
    study = among_data(study, data, panel)
    design = study.design(panel)
    refuse_unknown("interval", interval, Interval)
    refuse_unknown("calibration", calibration, Calibration)
    chosen = [design.method(estimator)] if estimator else design.methods
    if interval == "profile" and not any(method.estimator.objective_kind for method in chosen):
        raise InputError("--interval profile: no estimator of this study has a likelihood; use 'bootstrap'")
    changes = {key: value for key, value in {"se": se, "bootstrap": bootstrap}.items() if value}
    methods = [_with_flags(method, changes, interval, calibration) for method in chosen]
    loaded: dict[str | None, Loaded] = {}  # an estimator that assumes another design may read the file otherwise
    occasions = []
    for method in methods:
        if method.estimator.se not in (kinds := method.estimator.error_kinds(design.model_of(method))):
            raise InputError(f"--se {se}: {method.label} has no such errors; use one of: {', '.join(kinds)}")
        if (key := method.label if method.assumed else None) not in loaded:
            loaded[key] = load_data(study, design, data, method)
        request, pool = _request(method, loaded[key], curves), pool_for([study], Pool(jobs))
        occasions.append(Occasion(study, design, loaded[key].sample, loaded[key], request, pool))
    notes, sample = list(dict.fromkeys(note for each in loaded.values() for note in each.notes)), occasions[0].sample
    if panel is None and len(study.designs) > 1:
        notes.append(f"the model is that of the first panel, {design.label}; --panel chooses another")
    return PanelFit(sample.rows, sample, notes, list(map(fit_sample, occasions, methods)), study, design)
