from helpers import call

import hdmc


def test_the_python_interface():
    results = hdmc.run(hdmc.load_study("wwx-table6", ["replications=4"]), jobs=1)
    assert results.complete and len(results.estimates()) == 4 * 3 * 2
    assert hdmc.open_results("results/wwx-table6").table() == results.table() == call("table").stdout
