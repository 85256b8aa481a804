"""The compiled form of expressions that are not linear, against the general one."""

import numpy as np
from agreement import design_of
from hypothesis import given, reject
from hypothesis import strategies as st

from hdmc.errors import InputError
from hdmc.kernels.tape import write_tangents
from hdmc.model.grid import TYPE
from hdmc.solving.tables import tables_of

FORMS = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "({} ** {})", "min({}, {})", "max({}, {})", "crra({}, {})"]
FORMS += ["log({}) * {}", "exp({}) * {}", "sqrt({}) * {}", "abs({}) * -{}"]
texts = st.recursive(
    st.sampled_from(["a", "b", "held", "x", "(1 + x)", "period", "0.5", "(x > 0)"]),
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts),
    max_leaves=5,
)


@given(texts, st.sampled_from([0.7, -0.4, 1.0, 1.00001]))
def test_a_tape_gives_the_values_and_derivatives_of_the_expression(text, b):
    actions = {"stay": {}, "go": {"utility": f"exp(a * b * held) + max(a, b) * 0 + {text}"}}
    design = {"horizon": 2, "states": {"x": 3}, "transition": "same", "actions": actions}
    try:
        model = design_of({"dgp": "custom", "parameters": dict.fromkeys(["a", "b", "held"]), "design": design}).model
    except InputError as error:
        assert "no finite value" in str(error)  # in a part without parameters
        reject()
    values, x = {"a": 0.3, "b": b, "held": 1.2}, np.array([0.3, b])
    with np.errstate(all="ignore"):
        tables = tables_of(model, 0, values | {"a": 0.0, "b": 0.0}, {"a": 0, "b": 1}, 2)
        wanted = model.utility.value(values, {TYPE: 0}), model.utility.derivatives(values, {TYPE: 0})
    is_defined = write_tangents(tables.tape, x)
    assert is_defined or np.isnan(wanted[0]).any()
    if np.isnan(wanted[0]).any():  # that may be for the derivative in `held`, which a tape does not take
        return
    for t in range(len(tables.u)):
        found = tables.u[t] + tables.du[t] @ x, *np.moveaxis(tables.du[t], -1, 0)
        for own, field in zip(found, (wanted[0], wanted[1]["a"], wanted[1]["b"]), strict=True):
            np.testing.assert_allclose(
                own, model.by_action(field, t), rtol=1e-7, atol=1e-9 * (1 + abs(tables.du).max())
            )
