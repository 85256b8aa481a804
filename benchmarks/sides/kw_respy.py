"""respy on Keane and Wolpin's data set one, as it ships that model. Its argument is the number of draws."""

import functools
import os
import sys
import tempfile

from benchmarks.sides.serving import on_one_core, serve


def main(draws: int) -> None:
    import respy

    params, options = respy.get_example_model("kw_94_one", with_data=False)
    options.update(solution_draws=draws, estimation_draws=draws)
    solver = respy.get_solve_func(params, options)

    def solve() -> float:
        """The value of the first state, after choosing occupation a."""
        return solver(params).get_continuation_values(0)[0][0, 0]

    @functools.cache
    def criterion():
        return respy.get_log_like_func(params, options, respy.get_simulate_func(params, options)(params))

    serve({"solve": solve, "likelihood": lambda: criterion()(params)})


if __name__ == "__main__":
    on_one_core()
    with tempfile.TemporaryDirectory() as folder:  # respy keeps its state space in the working folder
        os.chdir(folder)
        main(int(sys.argv[1]))
