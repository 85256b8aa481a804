"""Figures matched in each table, and the cause of those that differ."""

from collections.abc import Sequence
from pathlib import Path

from hdmc.analysis.compare import VERDICTS, Comparison, comparisons_of
from hdmc.analysis.results import StoredResults
from hdmc.display.sheets import Sheet, markdown_text, render
from hdmc.engine.folders import study_folders
from hdmc.files.output import write_text
from hdmc.files.text import read_text

MARK = "<!-- Written by hdmc. `hdmc run` rewrites it, and `hdmc check` tests it. -->"


def headline(comparisons: Sequence[Comparison]) -> str:
    matches, differs, lost = (sum(each.count(verdict) for each in comparisons) for verdict in VERDICTS)
    tables = "1 table" if len(comparisons) == 1 else f"{len(comparisons)} tables"
    return (
        f"Of {matches + differs + lost:,} published means and standard deviations in {tables}, "
        f"{matches:,} match, {differs:,} differ and {lost:,} are of parameters that are not identified."
    )


def scoreboard(comparisons: Sequence[Comparison]) -> Sheet:
    def matched(each: Comparison, statistic: str) -> str:
        matches = each.count("matches", statistic)
        return f"{matches} of {matches + each.count('differs', statistic)}"

    rows = [
        [
            each.results.name,
            matched(each, "mean"),
            matched(each, "sd"),
            *(str(each.count(v)) for v in VERDICTS[1:]),
            f"{each.results.plan.replications:,}",
        ]
        for each in comparisons
    ]
    header = ["study", "means that match", "sds that match", "differ", "not identified", "replications"]
    return Sheet("Scoreboard", [header], rows, [headline(comparisons)])


def cause_lines(comparison: Comparison) -> list[str]:
    return [
        f"{len(rows)} in {', '.join(dict.fromkeys(row['parameter'] for row in rows))}: {cause}"
        for cause, rows in comparison.causes().items()
    ]


def scoreboard_page(folder: Path) -> str:
    every = [StoredResults.open(each) for each in study_folders([folder], ["manifest.json"])]
    comparisons = comparisons_of(every)
    board = scoreboard(comparisons)
    board.title, board.notes = "", []
    lines = [MARK, "# Scoreboard", "", headline(comparisons), "`hdmc compare` shows each figure with its verdict.", ""]
    lines += [render([board], "markdown"), "## Why figures differ", ""]
    for each in comparisons:
        lines += [f"**{_link(each.results)}**: {markdown_text(each.source)}", ""]
        lines += [f"- {markdown_text(line)}" for line in (cause_lines(each) or ["None differs."]) + each.notes] + [""]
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
