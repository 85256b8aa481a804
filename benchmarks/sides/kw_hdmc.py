"""hdmc on Keane and Wolpin's data set one. Its argument is the number of draws."""

import functools
import itertools
import sys

from benchmarks.sides.serving import on_one_core, serve


def main(draws: int) -> None:
    import numpy as np

    import hdmc
    from hdmc.solving.reach import Roots

    estimator = "estimators=[{name: mle, assume: {shocks: {scale: 500}}}]"
    study = hdmc.load_study("keane-wolpin", [f"design.shocks.draws={draws}", estimator])
    design, calls = study.designs[0], itertools.count()
    roots, fitted = Roots.first_states(design.model), design.model_of(design.methods[0])

    def solve() -> float:
        """The value of the first state, after choosing occupation a."""
        index = design.model.solution(design.values, roots=roots).table[0, 0, 0, roots.state[0]]
        return index / design.values["delta"]

    @functools.cache
    def loaded() -> hdmc.Likelihood:
        likelihood = fitted.likelihood(fitted.names, {})
        likelihood.load(fitted.collect(study.simulate(1000)))
        return likelihood

    def evaluate() -> float:
        """At a point that is new each time, so that nothing is remembered."""
        return (
            loaded().at(np.array([design.values[name] for name in fitted.names]) * (1 + 1e-12 * next(calls)))[0] / 1000
        )

    serve({"solve": solve, "likelihood": evaluate})


if __name__ == "__main__":
    on_one_core()
    main(int(sys.argv[1]))
