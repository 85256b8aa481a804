"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, call, frame, write

import hdmc

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_tutorial():
    write("insulation.yaml", blocks("tutorial.md", "yaml")[0])
    career = yaml.safe_load(Path(write("career.yaml", blocks("tutorial.md", "yaml")[1])).read_text())
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        if line.startswith("hdmc fit career"):
            fit = frame(*shlex.split(line)[1:]).set_index("parameter")
        else:
            call(*shlex.split(line)[1:], *["-j1"] * line.startswith("hdmc run"))
    assert len(fit) == 5 and (abs(fit.estimate - fit.index.map(career["parameters"])) < fit.upper - fit.lower).all()
    table = frame("table").query("n == 20000")
    assert len(table) == 3 and (abs(table["mean"] - table["true"]) < table.sd / 2).all()


def test_the_python_example():
    exec(blocks("python.md", "python")[0], names := {})
    assert len(names["estimates"]) == 20 * 3 * 2


def test_the_model_example():
    config = yaml.safe_load(blocks("models.md", "yaml")[0]) | {"dgp": "custom"}
    assert hdmc.load_study(config).designs[0].model.states.size == 201 * 3 * 2 * 2


def test_the_config_example():
    assert set(frame("run", write("c.yaml", blocks("config.md", "yaml")[0]), "-r2", "-j1").estimator) == {
        "ols",
        "mle-normalised",
    }


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", page.read_text().lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text())):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked)


def test_the_wages_example():
    shown, bundled = yaml.safe_load(blocks("wages.md", "yaml")[0]), (ROOT / "configs/wages-and-bias.yaml").read_text()
    assert shown.items() <= yaml.safe_load(bundled).items()
    simulate, _, predict = (shlex.split(line)[1:] for line in blocks("wages.md", "sh")[0].splitlines())
    call(*simulate)
    assert blocks("wages.md", "text")[0] in call(*predict).stdout


def test_the_readme_shows_the_table_that_its_command_prints():
    assert blocks("../README.md", "text")[0] in call("table", str(ROOT / "results/wwx-table6")).stdout
