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
    def loaded() -> tuple[hdmc.Likelihood, float]:
        """With the sum of the log wages, which turns their density into that of the wages."""
        likelihood, sample = fitted.likelihood(fitted.names, {}), fitted.collect(study.simulate(1000))
        likelihood.load(sample)
        return likelihood, np.nansum(sample.details.outcomes)

    def evaluate() -> float:
        """At a point that is new each time, so that nothing is remembered."""
        (likelihood, logs), x = loaded(), np.array([design.values[name] for name in fitted.names])
        return (likelihood.at(x * (1 + 1e-12 * next(calls)))[0] - logs) / 1000

    serve({"solve": solve, "likelihood": evaluate})


if __name__ == "__main__":
    on_one_core()
    main(int(sys.argv[1]))
