"""What an estimator declares and what it returns."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Literal, TypeVar

from pydantic import Field

from hdmc.arrays import Floats, Values
from hdmc.errors import Doubt
from hdmc.fitting.calibration import Calibrated
from hdmc.fitting.information import Covariance
from hdmc.fitting.objective import Kind
from hdmc.fitting.profile import Curve
from hdmc.fitting.sets import Interval, Pieces
from hdmc.model.base import Model
from hdmc.model.likelihood import Notes
from hdmc.model.needs import Need
from hdmc.model.variant import Variant
from hdmc.samples.base import Sample
from hdmc.settings import Number, Registry, Remark, Settings, Text, Whole

StandardErrors = Literal["auto", "none", "information", "opg", "joint-opg", "sandwich", "delta", "bootstrap"]


@dataclass
class Fit:
    """One estimator's answer on one sample, as its `fit` returns it.

    Parameters
    ----------
    estimates : dict
        The estimates, by name. An output that is left out is recorded as missing.
    se : dict, optional
        Their standard errors.
    objective : float, optional
        The value of what was maximised.
    converged : bool
        Whether the search converged.
    at_bound : tuple of str, optional
        The parameters whose estimates lie at a bound.
    notes : dict, optional
        Counts of what was irregular, each under a few words. The table reports them.

    Examples
    --------
    >>> hdmc.Fit({"cost": 2.1}, se={"cost": 0.3}).converged
    True
    """

    estimates: dict[str, float]
    se: dict[str, float] = field(default_factory=dict)
    objective: float = math.nan
    converged: bool = True
    at_bound: tuple[str, ...] = ()
    notes: Notes = field(default_factory=dict)  # counts of what was irregular, by a few words
    #: hdmc fills in the rest. `remarks` spell out some of the notes, for a user who fits one sample.
    sets: dict[str, Pieces] = field(default_factory=dict, kw_only=True)
    curves: dict[str, Curve] = field(default_factory=dict, kw_only=True)
    remarks: dict[str, str] = field(default_factory=dict, kw_only=True)
    interval_kinds: dict[str, str] = field(default_factory=dict, kw_only=True)  # where not the estimator's own
    unidentified: list[str] = field(default_factory=list, kw_only=True)  # effects that move along a flat direction
    covariance: Covariance | None = field(default=None, kw_only=True)
    #: For a coefficient whose regressor is in awkward units: the change in it that moves utilities by about 1.
    units: dict[str, float] = field(default_factory=dict, kw_only=True)
    evaluations: float = field(default=math.nan, kw_only=True)  # of the objective, in the search for the estimate
    se_kind: str = field(default="none", kw_only=True)
    calibrations: Mapping[Any, Calibrated] = field(default_factory=dict, kw_only=True)  # of the simulated tests
    #: The p-value of the test that some parameter value gives the data's choice probabilities.
    misfit: float = field(default=math.nan, kw_only=True)
    #: In a fit to data without clusters: by parameter, its sandwich error over the plain one.
    sandwich_factors: dict[str, float] = field(default_factory=dict, kw_only=True)
    is_random: bool = field(default=False, kw_only=True)  # did the estimator draw random numbers?
    #: A quick way to the fit of a sample that is very near this one, for the delta method.
    nearby: "Fitter | None" = field(default=None, kw_only=True, repr=False, compare=False)
    #: A quicker one, if the estimates depend on the choices alone: by name, those of many tables of choices at once.
    of_tables: "TablesFitter | None" = field(default=None, kw_only=True, repr=False, compare=False)


TablesFitter = Callable[[Floats], dict[str, Floats]]
Fitter = Callable[[Sample], Fit]


class Intervals(Settings):
    """The options that say which confidence sets an estimator's fits get.

    They are not an `Estimator`'s own fields, so that a plug-in may have others of the same names.
    """

    interval: Interval | None = None  # wald in a run; in a fit to data, profile or else bootstrap
    level: Number = Field(0.05, gt=0, lt=1)


class Estimator(Settings):
    """The base class of an estimator.

    The annotated fields of a subclass are its options in a config. `hdmc list` shows its docstring's first line.
    An estimator sees the form of the model and a sample, and never the true values.
    """

    #: The name by which configs choose it.
    name: ClassVar[str]
    #: Facts that the model must have, each an `hdmc.Need` or its string.
    needs: ClassVar[Collection[str]] = ()
    #: How a refusal words a need of its own, or says why it has one.
    own_needs: ClassVar[Mapping[str, str]] = {}
    #: The kinds of standard error that the estimator computes itself. The first is what `auto` means.
    own_errors: ClassVar[tuple[str, ...]] = ()
    #: For an estimator with none of its own: what `auto` means in a run.
    usual_errors: ClassVar[str] = "auto"
    #: Other files that the estimates depend on, by their paths from the plug-in's folder. They count as its code.
    files: ClassVar[Collection[str]] = ()
    #: Does it search over the model's parameters? Does it so over all, so that functions of them have profiles?
    searches_parameters: ClassVar[bool] = False
    searches_every_parameter: ClassVar[bool] = False

    label: Text | None = Field(None, min_length=1)
    se: StandardErrors = "auto"
    bootstrap: Whole = Field(200, ge=2, le=100_000)  # draws

    def outputs(self, model: Model) -> list[str]:
        """The names of the estimates."""
        return [name for name in model.names if name not in self.held()]

    def fit(self, model: Model, sample: Sample) -> Fit:
        """Estimate from one sample. Raise `EstimationError` if the sample has no answer."""
        raise NotImplementedError(f"the estimator '{self.name}' needs a method fit(self, model, sample)")

    def prepare(self, model: Model) -> Fitter:
        """Do once what all samples share. Override this in place of `fit` if there is such work."""
        return partial(self.fit, model)

    def variant(self, model: Model) -> Variant:
        """How the model that is fitted departs from the design."""
        return Variant()

    def review(self, model: Model) -> Iterator[Remark]:
        """What is wrong with the options, for this model."""
        return iter(())

    def error_kinds(self, model: Model) -> list[str]:
        general = ["delta"] if {Need.FEW_STATES, Need.ONE_TYPE} <= model.features else []
        return ["auto", "none", *(self.own_errors or general), "bootstrap"]

    def asks(self) -> list[tuple[str, str]]:
        """The true values that the options ask for, as (option, parameter); '*' stands for all."""
        return []

    def told(self, values: Values) -> "Estimator":
        """The estimator with the values that it asked for, and no others, written into its options."""
        return self

    def held(self) -> dict[str, float]:
        """The parameters that the option `fixed` holds, with their values."""
        return {}

    def taken_as_known(self, model: Model) -> list[str]:
        """The parameters that it neither reports nor holds. Identification and bounds are for the others alone."""
        outputs, names = self.outputs(model), [parameter.name for parameter in model.parameters if not parameter.inert]
        if set(outputs).isdisjoint(names):
            return []
        return [name for name in names if name not in outputs and name not in self.held()]

    def assumptions(self, model: Model) -> list[str]:
        """For the notes under a table."""
        return model.assumptions()

    @property
    def chaotic(self) -> bool:
        """Does a rounding error change the estimate visibly? Then `check` compares distributions."""
        return False

    @property
    def objective_kind(self) -> Kind | None:
        """Of what it maximises through `fitting/`, which gives it profiles and tests."""
        return None

    @property
    def tests_made(self) -> Sequence[Any]:
        return ()

    def true_nulls(self, model: Model, truth: Values) -> list[str]:
        """The outputs that reject a hypothesis which holds at these values."""
        return []

    def with_tests(self, **options: Any) -> Any:
        """With other options of its tests, if it has any."""
        return self

    def with_all_tests(self, model: Model) -> Any:
        """With those that apply, unless the options name some."""
        return self

    def without_defaults(self, model: Model) -> Any:
        """So that a stored config is the same whether or not it spells out a default that depends on the model."""
        return self

    def with_columns(self, columns: Any) -> Any:
        """With the names that the study gives to a panel's columns, if it writes panels."""
        return self

    def search_limits(self) -> dict[str, Any]:
        """The options that restrict its free parameters."""
        return {}

    def review_agent(self, assumed: str | None) -> Iterator[Remark]:
        """Contradictions of the agent that is assumed, by `assume` or by an option."""
        return iter(())

    def choice_logit_terms(self, model: Model) -> list[str]:
        """Of a first step that is one logit for the choices."""
        return []

    def warnings_of_fit(self, model: Model, sample: Sample, fit: Fit) -> Iterator[Doubt]:
        """Those of its own, for one who fits a single sample."""
        return iter(())

    def changed(self, **options: Any) -> Any:
        return self.model_copy(update=options)


ESTIMATORS: Registry[type[Estimator]] = Registry("estimator")
EstimatorClass = TypeVar("EstimatorClass", bound=type[Estimator])


def register_estimator(cls: EstimatorClass) -> EstimatorClass:
    """Make an estimator known by its name. Use this as a decorator.

    Parameters
    ----------
    cls : type
        A subclass of `Estimator` that has a `name`.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> @hdmc.register_estimator
    ... class Rate(hdmc.Estimator):
    ...     name = "rate"
    ...
    ...     def outputs(self, model):
    ...         return ["rate"]
    ...
    ...     def fit(self, model, sample):
    ...         return hdmc.Fit({"rate": sample.panel.action.mean()})
    >>> "rate" in hdmc.catalog().name.tolist()
    True
    """
    ESTIMATORS.add(cls)
    return cls
