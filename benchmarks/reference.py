"""Hundreds of random models against the brute-force reference: python -m benchmarks.reference [COUNT]

Each has its choices and rates, both samplers' frequencies, and a likelihood with its derivatives checked. The back ends
take turns, and every third model is not linear in its parameters.
"""

import sys
from pathlib import Path
from typing import get_args

from hdmc.solving.backends.forcing import Backend, forced


def main(count: int) -> None:
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from agreement import check_effects, check_frequencies, check_likelihood, check_solution

    backends, failed = get_args(Backend), []
    for seed in range(1000, 1000 + count):
        curved = seed % 3 == 0
        try:
            with forced(backends[seed % len(backends)]):
                check_solution(seed, curved=curved)
                check_likelihood(seed, curved=curved)
                check_effects(seed, curved=curved)
            for sampling in ("counts", "individuals"):
                check_frequencies(seed, sampling=sampling)
        except AssertionError:
            failed.append(seed)
    print(f"{count - len(failed)} of {count} models agree with the reference. These seeds do not: {failed}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
