"""The manual's examples print what it shows, its reference is whole and current, and its links lead somewhere."""

import doctest
import inspect
import re

import pytest
import yaml
from helpers import ROOT

import hdmc
from docs.tools import examples, reference
from hdmc.config.dgp import DGPS
from hdmc.config.meanings import meaning
from hdmc.config.paper import PAPERS
from hdmc.config.plugins import load_plugins
from hdmc.config.schema import Config
from hdmc.estimators.base import ESTIMATORS

FUNCTIONS = [name for name in hdmc.__all__ if inspect.isfunction(getattr(hdmc, name))]


def named(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def registries_restored():
    load_plugins()
    before = [(each, dict(each)) for each in (DGPS, ESTIMATORS, PAPERS)]
    yield
    for registry, entries in before:
        registry.clear()
        registry.update(entries)


@pytest.mark.parametrize("page", list(filter(examples.has_examples, examples.PAGES)), ids=named)
def test_a_page_can_be_followed_word_for_word(page, registries_restored):
    for stale in examples.follow(page):
        assert stale.shown == stale.printed, "python -m docs.tools.refresh rewrites it"
    assert not list(examples.stale_pictures(page))


def test_an_output_is_stale_if_a_number_a_word_or_the_order_changes():
    printed = ["title", "beta  0.6012  yes", "end"]
    assert examples.shows(["...", "beta 0.6013 yes", "..."], printed)
    for shown in (
        ["...", "beta 0.6112 yes", "..."],
        ["...", "beta 0.6012 no", "..."],
        ["...", "end", "title"],
        ["title"],
    ):
        assert not examples.shows(shown, printed)


def test_the_reference_is_current():
    for path, text in reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "python -m docs.tools.refresh rewrites it"


def test_every_key_has_a_meaning_and_stands_in_the_reference():
    text, classes = "".join(reference.pages().values()), {}
    for cls in (Config, *DGPS.values(), *ESTIMATORS.values()):
        if cls.__module__.startswith("hdmc."):
            reference.nested(cls, classes)
    keys = [(cls, key) for cls in classes.values() for key in cls.model_fields]
    assert len(keys) > 200 and [each for each in keys if not meaning(*each) or f"`{each[1]}`" not in text] == []


def test_every_public_name_stands_in_the_reference():
    listed = re.findall(r":: hdmc\.(\w+)$", (ROOT / "docs/reference/python.md").read_text(), re.MULTILINE)
    assert {*listed, "__version__"} == set(hdmc.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_each_parameter_and_has_an_example(name):
    function = getattr(hdmc, name)
    described = re.findall(r"^\*?(\w+) : ", inspect.getdoc(function), re.MULTILINE)
    assert described == list(inspect.signature(function).parameters) and ">>> " in function.__doc__


@pytest.mark.parametrize("name", [name for name in hdmc.__all__ if ">>> " in (getattr(hdmc, name).__doc__ or "")])
def test_the_example_of_a_docstring(name, registries_restored):
    names = {"hdmc": hdmc, "__name__": __name__}
    example = doctest.DocTestParser().get_doctest(getattr(hdmc, name).__doc__, names, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", page.read_text().lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*examples.PAGES, ROOT / "results/README.md"], ids=named)
def test_links(page):
    links = re.findall(r"\]\((?!https:)([^)]+)\)", page.read_text())
    for target, _, anchor in (link.partition("#") for link in links):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), anchor


def test_the_model_of_wages_is_the_bundled_one():
    shown = yaml.safe_load(re.search(r"```yaml\n(.*?)```", (ROOT / "docs/wages.md").read_text(), re.DOTALL)[1])
    assert shown.items() <= yaml.safe_load((ROOT / "configs/wages-and-bias.yaml").read_text()).items()


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hdmc.__version__
