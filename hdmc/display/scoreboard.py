"""The count of each outcome in each table."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hdmc.analysis.compare import OUTCOMES, Comparison, comparisons_of
from hdmc.analysis.results import StoredResults
from hdmc.display.sheets import Sheet, markdown_text, render
from hdmc.display.verdicts import outcome_counts
from hdmc.engine.folders import study_folders
from hdmc.files.output import write_text
from hdmc.files.text import read_text

MARK = "<!-- Written by hdmc. `hdmc run` rewrites it, and `hdmc check` tests it. -->"


def headline(comparisons: Sequence[Comparison]) -> str:
    outcomes = sum((each.outcomes() for each in comparisons), Counter[str]())
    tables = "1 table" if len(comparisons) == 1 else f"{len(comparisons)} tables"
    text = f"Of {outcomes.total():,} published means and standard deviations in {tables}, "
    text += outcome_counts(outcomes, sum(each.spoiled for each in comparisons))
    if any(each.is_read for each in comparisons):
        text += " A reading is inferred: it is a fit to the published figures, not a fact about the authors."
        aside, read = (
            sum(map(len, rows))
            for rows in zip(*((each.kept_aside, each.rows) for each in comparisons if each.is_read), strict=True)
        )
        text += f" Of the {read:,} figures that have one, {aside or 'none'} were kept aside in choosing it."
    return text


def scoreboard(comparisons: Sequence[Comparison]) -> Sheet:
    def cells(each: Comparison) -> list[str]:
        outcomes, aside = each.outcomes(), each.kept_aside
        read = ["", "", ""]
        if each.is_read:
            failing = sum(row["verdict_as_read"] == "differs" for row in aside)
            read = [
                str(each.spoiled),
                f"{failing} of {len(aside)}" if aside else "",
                str(each.published.variants_tried or "?"),
            ]
        return [
            each.results.name,
            *(str(outcomes[name]) for name in OUTCOMES),
            *read,
            f"{each.results.plan.replications:,}",
        ]

    header = [
        "study",
        "match, nothing inferred",
        "match, inferred settings",
        *OUTCOMES[2:],
        "match, but differ as read",
        "held out, differ as read",
        "variants tried",
        "replications",
    ]
    return Sheet("Scoreboard", [header], list(map(cells, comparisons)), [headline(comparisons)])


def cause_lines(comparison: Comparison) -> list[str]:
    return [
        f"{len(rows)} unexplained, in {', '.join(dict.fromkeys(row['parameter'] for row in rows))}: {cause}"
        for cause, rows in comparison.causes().items()
    ]


def scoreboard_page(folder: Path) -> str:
    every = [StoredResults.open(each) for each in study_folders([folder], ["manifest.json"])]
    comparisons = comparisons_of(every)
    board = scoreboard(comparisons)
    board.title, board.notes = "", []
    lines = [MARK, "# Scoreboard", "", headline(comparisons), "`hdmc compare` shows each figure with its verdict.", ""]
    lines += [render([board], "markdown"), "## Readings, and what they leave unexplained", ""]
    for each in comparisons:
        lines += [f"**{_link(each.results)}**: {markdown_text(each.source)}", ""]
        lines += [
            f"- {markdown_text(line)}" for line in (cause_lines(each) or ["No figure is unexplained."]) + each.notes
        ] + [""]
    if others := [results for results in every if all(results is not each.results for each in comparisons)]:
        lines += ["## Studies with no published figures", ""]
        lines += [f"- {_link(results)}: {markdown_text(results.plan.config['title'])}" for results in others]
    return "\n".join(lines).rstrip() + "\n"


def _link(results: StoredResults) -> str:
    return f"[{markdown_text(results.name)}]({results.folder.name.replace(' ', '%20')}/table.md)"


def written_page(folder: Path) -> str | None:
    """The README of a folder of results, if hdmc wrote it."""
    path = folder / "README.md"
    return text if path.is_file() and (text := read_text(path, 2**26)).startswith(MARK) else None


def refresh(folder: Path, create: bool = False) -> None:
    old = written_page(folder)
    if (old or (create and not (folder / "README.md").exists())) and (new := scoreboard_page(folder)) != old:
        write_text(folder / "README.md", new)
