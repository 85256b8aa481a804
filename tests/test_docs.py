"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest
from helpers import ROOT, call, frame, write

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial():
    write("insulation.yaml", blocks("tutorial.md", "yaml")[0])
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        call(*shlex.split(line)[1:], *["-j1"] * line.startswith("hdmc run"))
    table = frame("table").query("n == 20000")
    assert len(table) == 3 and (abs(table["mean"] - table["true"]) < table.sd / 2).all()


def test_the_python_example():
    exec(blocks("python.md", "python")[0], names := {})
    assert len(names["estimates"]) == 20 * 3 * 2


def test_the_config_example():
    assert set(frame("run", write("c.yaml", blocks("config.md", "yaml")[0]), "-r2", "-j1").estimator) == {
        "ols",
        "mle-normalised",
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower()
