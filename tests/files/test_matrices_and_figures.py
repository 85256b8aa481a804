"""Matrices and published figures, as they are saved and printed."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, call, frame, machine, refusal, write

import hdmc
from hdmc.files.published import _plain_lines, read_published

MATRIX = np.array([[0.5, 0.4, 0.1], [0.0, 0.25, 0.75], [0.1, 0.2, 0.7]])
NAMES = ["new", "used", "worn"]
NAMED = pd.DataFrame(MATRIX, NAMES, NAMES)
ENTRIES = NAMED.stack().rename_axis(["from", "to"]).rename("probability").reset_index()


def matrix_in(name):
    config = machine()
    config["design"]["states"], config["design"]["actions"]["keep"]["transition"] = NAMES, {"file": name}
    return hdmc.load_study(config).designs[0].model.transitions.dense()[0]


@pytest.mark.parametrize(
    "text",
    [
        NAMED.to_csv(header=False, index=False),
        NAMED.to_csv(),
        NAMED.iloc[[2, 0, 1], [1, 2, 0]].to_csv(sep=";", decimal=","),
        NAMED.iloc[::-1, ::-1].to_csv(index=False),
        NAMED.to_csv(sep=" ", index_label=False),
        NAMED.to_string(),
        NAMED.reset_index().iloc[::-1, ::-1].assign(note="checked").to_csv(index=False),
        pd.DataFrame(MATRIX).to_csv(),
        pd.DataFrame(MATRIX).to_csv(index=False),
        pd.DataFrame(MATRIX, [1, 2, 3], ["V1", "V2", "V3"]).to_csv(),
        "Transitions, 2020\n\n" + NAMED.to_csv() + "\nSource: our survey\n",
        "50%\t40%\t10%\n0\t1/4\t3/4\n.1\t.2\t7e-1\n",
        "0.5, 0.4, 0.1,\n0, 0.25, 0.75,\n0.1, 0.2, 0.7,\n",
        ENTRIES.to_csv(),
        ENTRIES.replace(dict(zip(NAMES, range(3), strict=True)))[["probability", "to", "from"]].to_csv(
            index=False, sep=";", decimal=","
        ),
        ENTRIES.replace(dict(zip(NAMES, range(1, 4), strict=True))).to_csv(index=False, sep=" "),
    ],
)
def test_a_matrix_as_saved(text):
    np.testing.assert_allclose(matrix_in(write("keep.txt", text)), MATRIX)


def test_a_matrix_in_another_format():
    NAMED.to_excel("keep.xlsx")
    NAMED.to_stata("keep.dta")
    NAMED.to_csv("keep.csv.zip")
    for name in ("keep.xlsx", "keep.dta", "keep.csv.zip"):
        np.testing.assert_allclose(matrix_in(name), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAMED.rename(index={"used": "usde"}).to_csv(), "did you mean 'used'"),
        (NAMED.to_csv().replace("0.25", "x"), "line 3"),
        (NAMED[:2].to_csv(), "has 2 rows"),
        ((NAMED.T).to_csv(), "state new: the row sums to 0.6"),
        ("from,to,probability\n0,7,1\n", "line 2"),
    ],
)
def test_a_bad_matrix_is_refused(text, message):
    with pytest.raises(hdmc.InputError, match=message):
        matrix_in(write("keep.csv", text))


HEADER = "n,estimator,parameter,mean,sd,replications\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "5000,mle,wear,\u22120.810***,(0.020),2000",
        HEADER + '"5,000",mle,wear,-.810 (.020),,"2,000"',
        HEADER + "5e3,mle,wear,\u20130.810\u2020,,2000.0\n,,,[0.020],,\n",
        "Table 3\n\n" + HEADER.upper().replace(",", ";") + "5.000;mle;wear;-0,810;0,020;2.000",
        HEADER.replace(",", " ") + "5000 mle wear -0.810 0.020 2000",
        HEADER.replace("\n", ",note\n") + '5000,mle,wear,-0.810,0.020,2000,"open\n',
    ],
)
def test_figures_as_printed(text):
    (row,) = read_published(text, "f.csv")
    mean, sd = row.figures["mean"], row.figures["sd"]
    assert (row.n, row.replications, mean.value, sd.value) == (5000, 2000, -0.81, 0.02)
    assert mean.rounding == sd.rounding == pytest.approx(0.0005)


@pytest.mark.parametrize(
    "row", ["5.000,mle,wear,0.8,0.02,100", "5000,mle,wear,(0.8),0.02,100", "2.5,mle,wear,0.8,,100"]
)
def test_a_doubtful_figure_is_refused_with_its_line(row):
    with pytest.raises(hdmc.InputError, match=r"f\.csv, line 2"):
        read_published(HEADER + row, "f.csv")


def test_every_published_row_gets_a_verdict_or_a_report():
    call("run", write("m.yaml", machine()), "-r5", "-j1")
    write("f.csv", HEADER + "1000,MLE,Wear,0.8,0.02,100\n1000,mle,cots,2,0.1,100\n500,mle,cost,2,0.1,100\n")
    assert set(frame("compare", "--published", "f.csv").parameter) == {"wear"}
    for shown in (
        call("compare", "--published", "f.csv").stdout,
        call("compare", "--published", "f.csv", "--format", "csv").stderr,
    ):
        assert (
            "line 3: the results have no parameter 'cots'" in shown and "line 4: the results have no n '500'" in shown
        )
    write("f.csv", HEADER + "1000,MLE,wear,0.8,0.02,100\n1000,mle,wear,0.8,0.02,100\n")
    assert "line 3: these figures were given above" in refusal("compare", "--published", "f.csv")


def test_a_workbook_keeps_the_digits_that_it_shows():
    book = openpyxl.Workbook()
    for row in (HEADER.strip().split(","), [1000, "mle", "wear", 0.8, 0.02, 100]):
        book.active.append(row)
    book.active["D2"].number_format = "0.000"
    book.save("f.xlsx")
    call("run", write("m.yaml", machine()), "-r5", "-j1")
    assert " 0.800 " in call("compare", "--published", "f.xlsx").stdout


def test_plain_files_of_figures_are_read_as_the_general_reader_reads_them():
    """A line above the header makes a file other than plain."""
    files = list((ROOT / "hdmc/papers").glob("*/published.csv"))
    assert files
    for text in (path.read_text() for path in files):
        assert _plain_lines(text) and not _plain_lines("Figures\n" + text)
        assert read_published(text, "f.csv") == read_published("Figures\n" + text, "f.csv")
