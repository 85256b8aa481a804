"""A plug-in that misbehaves once for each file of the right name in the working folder."""

import os
import signal
import time
from pathlib import Path

from threadpoolctl import threadpool_info

import hdmc


def ordered(fault):
    for path in Path().glob(f"{fault}-*"):
        try:
            path.unlink()
            return True
        except FileNotFoundError:
            continue
    return False


@hdmc.register_estimator
class Faulty(hdmc.Estimator):
    """The share of one cell, and the number of BLAS threads."""

    name = "faulty"

    def outputs(self, model):
        return ["share", "threads"]

    def fit(self, model, sample):
        if ordered("die"):
            os.kill(os.getpid(), signal.SIGKILL)
        if ordered("raise"):
            raise ZeroDivisionError("on purpose")
        if ordered("starve"):
            raise MemoryError
        if ordered("suspend"):
            os.killpg(0, signal.SIGSTOP)
            time.sleep(0.5)
        if ordered("hang") or (Path("stall").exists() and any(Path().glob("results/*/store/*.npz"))):
            time.sleep(3600)
        time.sleep(0.01)
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return hdmc.Fit({"share": sample.choices[0, 0, 0] / sample.n, "threads": threads})
