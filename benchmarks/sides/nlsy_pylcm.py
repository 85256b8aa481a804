"""pylcm on examples/nlsy-logit.yaml, in double precision."""

from benchmarks.sides.nlsy import FIRST, HORIZON, SHAPE, VALUES, utilities
from benchmarks.sides.serving import on_one_core, serve


def main() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    import lcm
    from lcm.taste_shocks import ExtremeValueTasteShocks
    from lcm.typing import ScalarInt

    def categories(*names: str) -> type:
        plain = type("Values", (), {"__annotations__": dict.fromkeys(names, ScalarInt)})
        return lcm.categorical(ordered=False)(plain)

    def grid(count: int) -> object:
        return lcm.DiscreteGrid(categories(*(f"v{k}" for k in range(count))))

    def utility(choice, educ, xw, xb, last, period):
        return jnp.select([choice == a for a in range(5)], utilities(educ + 7, xw, xb, last, period))

    transitions = {
        "educ": lambda educ, choice: jnp.minimum(educ + (choice == 1), 13),
        "xw": lambda xw, choice: jnp.minimum(xw + (choice == 2), 10),
        "xb": lambda xb, choice: jnp.minimum(xb + (choice == 3), 10),
        "last": lambda choice: choice,
    }
    alive = lcm.Regime(
        transition=lambda age: jnp.where(age < HORIZON - 1, 0, 1),
        states=dict(zip(transitions, map(grid, SHAPE), strict=True)),
        state_transitions=transitions,
        actions={"choice": grid(5)},
        constraints={"may_study": lambda educ, choice: (choice != 1) | (educ < 13)},
        functions={"utility": utility},
        taste_shocks=ExtremeValueTasteShocks(),
        active=lambda age: age < HORIZON,
    )
    done = lcm.Regime(transition=None, functions={"utility": lambda: 0.0}, active=lambda age: age >= HORIZON)
    ages = lcm.AgeGrid(start=0, stop=HORIZON, step="Y")
    model = lcm.Model(regimes={"alive": alive, "done": done}, ages=ages, regime_id_class=categories("alive", "done"))
    params = {"discount_factor": VALUES["delta"], "alive": {"taste_shocks": {"scale": 1.0}}}
    serve({"solve": lambda: model.solve(params=params, log_level="off")[0]["alive"][FIRST]})


if __name__ == "__main__":
    on_one_core()
    main()
