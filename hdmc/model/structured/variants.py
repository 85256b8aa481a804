"""The structured model that an estimator fits."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hdmc.errors import SettingsError
from hdmc.model.expressions import ExpressionError
from hdmc.model.structured.laws import Law
from hdmc.model.structured.shares import ShareLogit
from hdmc.model.variant import Variant

if TYPE_CHECKING:
    from hdmc.model.structured.model import StructuredModel


def _form_alone(law: Law) -> Law:
    """An estimator may know which moves are possible, and not their probabilities."""
    if law.table is None:
        return law
    if law.rises is not None:
        return law.with_rises(np.full(len(law.rises), 1 / len(law.rises)))
    return replace(law, table=law.table._replace(probability=1.0 / law.table.widths[law.table.row]))


def _with_types(model: "StructuredModel", variant: Variant) -> "StructuredModel":
    for option in ("types", "shares"):
        if getattr(variant, option) is not None and len(model.types) == 1:
            raise SettingsError(((option,), "the design has no hidden types; remove this option"))
    if variant.types == "consistent":
        raise SettingsError((("types",), "use 'observed' or 'hidden'"))
    if variant.shares is not None:
        try:
            logit = ShareLogit.of(model.grid, dict.fromkeys(["1", *variant.shares])) if variant.shares else None
        except ExpressionError as error:
            raise SettingsError((("shares",), str(error))) from None
        model = replace(model, share_logit=logit)
    return replace(model, types_observed=variant.types == "observed") if variant.types else model


def variant_of(design: "StructuredModel", variant: Variant) -> "StructuredModel":
    model = _with_types(design.with_agents(variant), variant)
    if variant.transitions == "known" and design.incomplete():
        raise SettingsError((("transitions",), "the design does not give them all; use 'estimated'"))
    if variant.transitions:
        model = replace(model, estimated=model.estimable if variant.transitions == "estimated" else ())
    if model.free_rows and (model.by_period or model.estimated):
        message = "subjective beliefs need known transitions and nothing that depends on 'period'; use 'rational'"
        raise SettingsError((("beliefs",), message))
    if not model.estimated:
        return model
    return replace(
        model, laws=tuple(_form_alone(law) if k in model.estimated else law for k, law in enumerate(model.laws))
    )
