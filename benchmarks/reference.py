"""Hundreds of random models against the brute-force reference: python -m benchmarks.reference [COUNT]

Each has its choices and rates, both samplers' frequencies, and a likelihood with its derivatives checked. The back ends
take turns. Every third model is not linear in its parameters, and some have normal shocks, outcomes, or parameters and
the type in their transitions. Others have a covariate, a random effect or a continuation.
"""

import sys
from pathlib import Path
from typing import get_args

from hdmc.solving.backends.forcing import Backend, forced


def main(count: int) -> None:
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from agreement import check_effects, check_frequencies, check_likelihood, check_solution, exact_draws

    backends, failed = get_args(Backend), []
    for seed in range(1000, 1000 + count):
        features = {"curved": seed % 3 == 0, "shocked": seed % 5 < 2, "measured": seed % 4 == 0}
        features |= {"moving": True, "whole": False, "late": False} if seed % 7 < 2 else {}
        features |= {"covariate": True, "whole": False} if seed % 11 < 4 else {}
        features |= {"effect": True, "types": False} if seed % 13 < 3 else {}
        features |= {"continued": seed % 2 == 0}
        by_individuals = "effect" in features or features["measured"] or "moving" in features
        try:
            with forced(backends[seed % len(backends)]), exact_draws():
                check_solution(seed, **features)
                check_likelihood(seed, n=100, **features)
                check_effects(seed, **features)
                for sampling in ("individuals",) if by_individuals else ("counts", "individuals"):
                    check_frequencies(seed, features=features, sampling=sampling)
        except AssertionError:
            failed.append(seed)
    print(f"{count - len(failed)} of {count} models agree with the reference. These seeds do not: {failed}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
