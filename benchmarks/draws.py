"""Random configs here and in another checkout: python -m benchmarks.draws CHECKOUT [COUNT]

A seed has to give the same panels, bootstrap samples and stored signatures, and the same probabilities to 1e-10.
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
_DRAW = """
import pickle, sys
import numpy as np
import hdmc
from hdmc.engine.planning import draw_signature

def drawn(config):
    try:
        study = hdmc.load_study(config)
    except hdmc.InputError:
        return None
    design, sample = study.designs[0], study.sample(300, 1)
    vast = [study.sample(10**9)] if design.model.largest_sample >= 10**9 else []
    again = [sample.resampler(np.random.default_rng(0))] if sample.resampler else []
    panel = np.array([getattr(sample.panel, name) for name in ("id", "period", "state", "action")])
    return design.model.probabilities(design.values), panel, [draw_signature(each) for each in [sample, *vast, *again]]

pickle.dump(list(map(drawn, pickle.load(sys.stdin.buffer))), sys.stdout.buffer)
"""


def main(other: Path, count: int) -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from random_models import random_model

    configs = pickle.dumps([random_model(seed).config | {"seed": seed} for seed in range(count)])
    theirs, ours = (
        pickle.loads(subprocess.check_output([sys.executable, "-c", _DRAW], input=configs, cwd=root, env=os.environ))
        for root in (other, ROOT)
    )
    pairs = {seed: pair for seed, pair in enumerate(zip(theirs, ours, strict=True)) if pair[0]}
    differing = [
        seed
        for seed, (old, new) in pairs.items()
        if not (new and np.array_equal(old[1], new[1]) and np.allclose(old[2], new[2], rtol=0, atol=1e-12))
    ]
    gap = max(abs(old[0] - new[0]).max() for old, new in pairs.values() if new)
    print(f"{len(pairs)} of {count} configs load there. Their probabilities differ by at most {gap:.1e}.")
    print(f"The draws differ for {len(differing)}: {differing}")
    sys.exit(bool(differing or gap > 1e-10))


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), int(sys.argv[2]) if sys.argv[2:] else 300)
