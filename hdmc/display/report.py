"""One HTML page that needs no network and no script."""

import base64
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from hdmc.analysis.compare import Comparison, comparisons_of
from hdmc.analysis.profiles import Example, example_profiles
from hdmc.analysis.results import StoredResults
from hdmc.analysis.rows import Row
from hdmc.config.plugins import registered_papers
from hdmc.display.figures import encoded, estimate_figures
from hdmc.display.grids import grid_figures
from hdmc.display.profiles import profile_figure
from hdmc.display.scoreboard import cause_lines, scoreboard
from hdmc.display.sheets import Sheet, render
from hdmc.display.tables import heading, table_sheets
from hdmc.display.verdicts import verdict_sheets
from hdmc.engine.pools import Pool
from hdmc.errors import HdmcError, warn
from hdmc.files.output import replacing
from hdmc.wording import size

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; }
body { max-width: 76rem; margin: 0 auto; padding: 1rem; }
h2 { border-top: 2px solid #ddd; padding-top: 1rem; margin-top: 2.5rem; }
nav a { margin-right: .8rem; white-space: nowrap; } nav { display: flex; flex-wrap: wrap; }
.sheet { overflow-x: auto; margin-top: 1rem; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; border-block: 2px solid #333; }
caption { text-align: left; font-weight: 600; padding: .3rem 0; }
th, td { padding: .1rem .6rem; } thead { border-bottom: 1px solid #333; } tbody tr:hover { background: #f3f3f3; }
td:first-child { white-space: nowrap; } .left { text-align: left; } .right { text-align: right; white-space: nowrap; }
.verdict-m { color: #00684a; } .verdict-d { color: #a33d00; font-weight: 600; }
.notes, figcaption { font-size: 13px; color: #444; } figure { margin: 1rem 0; } img { max-width: 100%; }
summary { cursor: pointer; margin-top: .8rem; font-weight: 600; }
"""
_CAPTION = "distributions with the truth marked, sd against N, and coverage where there are intervals."
_MOST_PANELS_DRAWN = 6  # of a grid, one by one
_HEAD = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'


def _image(figure: Figure, name: str, caption: str, saved: tuple[Path, str] | None) -> str:
    png = encoded(figure, "png")
    if saved:
        folder, form = saved
        with replacing(folder / (re.sub(r"[^\w.-]+", "_", name) + "." + form)) as path:
            path.write_bytes(png if form == "png" else encoded(figure, form))
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def _provenance(results: StoredResults) -> Sheet:
    found: Row = results.plan.provenance or {
        "seed": results.plan.config["seed"],
        "time": "the run is unfinished",
    }
    rows = [
        [key, ", ".join(f"{k} {v}" for k, v in value.items()) if isinstance(value, dict) else str(value)]
        for key, value in found.items()
    ]
    return Sheet("Provenance", [["", ""]], rows, left=(0, 1))


def _examples(results: StoredResults, every: bool) -> list[Example]:
    try:
        return example_profiles(results.plan, every)
    except HdmcError as error:
        warn(f"{results.name}: no profiles are drawn: {error}")
        return []


def _section(
    k: int,
    results: StoredResults,
    comparison: Comparison | None,
    saved: tuple[Path, str] | None,
    examples: list[Example],
    measure: str,
) -> tuple[int, str]:
    sheets = table_sheets(results.plan, results.summary, measures=True)
    parts = [f'<h2 id="study{k}">{escape(results.name)}</h2>', render(sheets[::2], "html")]
    if comparison:
        beside = render(verdict_sheets(comparison), "html")
        parts.append(f"<details open><summary>Beside the published figures</summary>{beside}</details>")
    for factor, figure in grid_figures(results, measure):
        parts.append(
            _image(figure, f"{results.name}-{measure}-by-{factor}", f"{results.name}: {measure} over {factor}.", saved)
        )
    few = not results.plan.factors or len(results.plan.panels) <= _MOST_PANELS_DRAWN
    for name, figure in estimate_figures(results.summary if few else [], comparison.rows if comparison else ()):
        caption = f"{results.name}, {name}: {_CAPTION}"
        parts.append(_image(figure, f"{results.name}-{name}", caption, saved))
    for panel, n, truth, fits in examples:
        caption = f"{heading(results.name, '', panel)}: profile likelihoods in the first replication at N = {size(n)}."
        name = "-".join(filter(None, [results.name, panel, "profiles"]))
        parts.append(_image(profile_figure(fits, truth), name, caption, saved))
    parts.append(f"<details><summary>Bias, RMSE and coverage</summary>{render(sheets[1::2], 'html')}</details>")
    return k, "\n".join([*parts, render([_provenance(results)], "html")])


def report(
    every: Sequence[StoredResults],
    saved: tuple[Path, str] | None = None,
    pool: Pool | None = None,
    profiles: bool = False,
    measure: str = "rmse",
) -> str:
    """`saved` is a folder for the figures, and their format. `profiles` draws those of every likelihood.

    `measure` is what is plotted over the factors of a grid.
    """
    comparisons = comparisons_of(every)
    links = [f'<a href="#study{k}">{escape(results.name)}</a>' for k, results in enumerate(every)]
    parts = []
    if comparisons:
        causes = [[each.results.name, line] for each in comparisons for line in cause_lines(each)]
        why = Sheet("What is unexplained", [["study", "figures"]], causes, left=(0, 1))
        parts.append(render([scoreboard(comparisons), why] if causes else [scoreboard(comparisons)], "html"))
    work = [
        (k, each, next((c for c in comparisons if c.results is each), None), saved, _examples(each, profiles), measure)
        for k, each in enumerate(every)
    ]
    with (pool if pool and len(work) > 3 else Pool(1)).open() as mapper:
        parts += [section for _, section in sorted(mapper(_section, work))]
    dgps = {results.plan.config["dgp"] for results in every}
    for k, paper in enumerate(registered_papers()):
        if dgps.intersection(paper.dgps) and (figures := list(paper.figures())):
            citation = escape(paper.citation or paper.name)
            links.append(f'<a href="#figures{k}">Figures of {citation}</a>')
            parts.append(f'<h2 id="figures{k}">The figures of {citation}, at the paper\'s design</h2>')
            parts += [_image(figure, name, caption, saved) for name, caption, figure in figures]
    head = _HEAD + "<title>hdmc report</title>"
    body = "\n".join(["<h1>Monte Carlo studies rerun by hdmc</h1>", f"<nav>{''.join(links)}</nav>", *parts])
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}<style>{_STYLE}</style></head><body>\n{body}\n</body></html>\n'
    )
