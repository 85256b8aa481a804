"""The commands that work on a study's model, with no stored results."""

import sys
from pathlib import Path
from typing import Any

import click

from hdmc.cli.options import (
    Count,
    aside,
    format_option,
    jobs_option,
    load,
    panel_option,
    plugin_option,
    show,
    study_options,
    use_plugins,
)
from hdmc.errors import HdmcError, InputError


@click.command("list")
@plugin_option
@format_option
def list_(plugins: tuple[str, ...], form: str) -> None:
    """Bundled studies, DGPs and estimators."""
    from hdmc.analysis.rows import grouped
    from hdmc.config.listing import LIST_COLUMNS, listing
    from hdmc.display.sheets import Sheet

    use_plugins(plugins)
    rows = list(listing())
    sheets = [
        Sheet(
            "",
            [[kind.replace("dgp", "DGP"), "description"]],
            [[row["name"], row["description"]] for row in found],
            left=(0, 1),
        )
        for kind, found in grouped(rows, "kind").items()
    ]
    show(form, LIST_COLUMNS, rows, lambda: sheets)


@click.command()
@click.argument("dgp")
@plugin_option
def init(dgp: str, plugins: tuple[str, ...]) -> None:
    """Print a commented config to start from."""
    from hdmc.config.starter import starter

    use_plugins(plugins)
    click.echo(starter(dgp), nl=False)


@click.command()
@click.argument("study")
@study_options
@panel_option
@format_option
def solve(study: str, settings: tuple[str, ...], plugins: tuple[str, ...], panel: str | None, form: str) -> None:
    """The model's exact choice probabilities."""
    from hdmc.analysis.solution import SOLVE_COLUMNS, study_solution
    from hdmc.display.choices import solution_sheets

    found = load(study, settings, plugins)
    rows = study_solution(found, panel)
    show(form, SOLVE_COLUMNS, rows, lambda: solution_sheets(found, rows))


def _numbers_by_name(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
    try:
        found = {name or "*": float(value) for name, _, value in (text.rpartition("=") for text in texts)}
        if all(abs(value) < float("inf") and (value > 0 or param.name != "targets") for value in found.values()):
            return found
    except ValueError:
        pass
    raise click.BadParameter(f"write {param.metavar}, such as beta=0.05")


@click.command()
@click.argument("study")
@click.option("--n", "sizes", type=Count(), multiple=True, help="A sample size. Repeatable.  [default: the study's]")
@click.option(
    "--sd",
    "targets",
    multiple=True,
    metavar="[NAME=]SD",
    callback=_numbers_by_name,
    help="Find the N that this sd needs.",
)
@click.option(
    "--estimator", metavar="LABEL", help="Assume what this estimator does.  [default: the first that is right]"
)
@click.option("--all-free", is_flag=True, help="Take no parameter as known.")
@click.option(
    "--starts",
    type=Count(0, 10_000),
    help="Of the search for other points with the same choices; 0 for none.  [default: 60, or 6 past 300 states]",
)
@study_options
@format_option
def identify(
    study: str,
    sizes: tuple[int, ...],
    targets: dict[str, float],
    estimator: str | None,
    all_free: bool,
    starts: int | None,
    settings: tuple[str, ...],
    plugins: tuple[str, ...],
    form: str,
) -> None:
    """Local and global identification, rank conditions, and the precision that each sample size allows."""
    from hdmc.analysis import identify as analysis
    from hdmc.analysis.rows import level_columns
    from hdmc.display.identification import identification_notes, identification_sheets

    loaded = load(study, settings, plugins)
    found = analysis.identify(loaded, list(sizes), targets, estimator, all_free, starts)
    rows = ({**row, **level_columns(each.design.levels)} for each in found for row in each.rows())
    show(
        form,
        (*analysis.IDENTIFY_COLUMNS, *loaded.designs[0].levels),
        rows,
        lambda: [sheet for each in found for sheet in identification_sheets(each, loaded.name)],
    )
    aside(form, identification_notes(found))


@click.command()
@click.argument("study")
@click.option("--n", type=Count(), required=True, help="Individuals.")
@click.option("--replication", type=Count(0, 2**32 - 1), default=0, show_default=True, help="As numbered by `export`.")
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    default="-",
    help=".csv, .tsv, .csv.gz, .dta, .parquet or .xlsx  [default: standard output]",
)
@study_options
@panel_option
def simulate(
    study: str,
    n: int,
    replication: int,
    output: str,
    settings: tuple[str, ...],
    plugins: tuple[str, ...],
    panel: str | None,
) -> None:
    """Write the panel of one replication."""
    from hdmc.files.panel_writer import check_suffix, panel_frame, write_panel

    found = load(study, settings, plugins)
    if output != "-":
        check_suffix(Path(output))
    rows, model = found.simulate(n, replication, panel), found.design(panel).data_model
    if output == "-":
        panel_frame(rows, model, found.config.data).to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    write_panel(Path(output), rows, model, found.config.data)
    label = found.design(panel).label
    whose = f"{n:,} individuals of panel {label}" if label else f"{n:,} individuals"
    click.echo(f"wrote {len(rows):,} rows of {whose} to {output}", err=True)


@click.command()
@click.argument("study")
@click.argument("data", type=click.Path(path_type=Path))
@click.option(
    "--se",
    type=click.Choice(["information", "opg", "joint-opg", "sandwich", "delta", "bootstrap", "none"]),
    help="[default: each estimator's own]",
)
@click.option(
    "--bootstrap",
    type=Count(2, 100_000),
    metavar="DRAWS",
    help="Use a bootstrap over individuals, with this many draws.",
)
@click.option(
    "--interval",
    type=click.Choice(["wald", "profile", "bootstrap", "none"]),
    help="[default: profile where there is a likelihood, or else bootstrap]",
)
@click.option(
    "--calibration",
    type=click.Choice(["asymptotic", "bootstrap"]),
    help="Of the tests.  [default: bootstrap for present bias and naivety]",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Draw the discount factors' profiles: .png, .pdf or .svg.",
)
@study_options
@panel_option
@jobs_option
@format_option
def fit(
    study: str,
    data: Path,
    se: str | None,
    bootstrap: int | None,
    interval: str | None,
    calibration: str | None,
    plot: Path | None,
    settings: tuple[str, ...],
    plugins: tuple[str, ...],
    panel: str | None,
    jobs: int | None,
    form: str,
) -> None:
    """The study's estimators on a panel file."""
    from hdmc.analysis.fitting import FIT_COLUMNS, fit_panel
    from hdmc.display.fits import fit_sheets

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot {plot}: the format goes by the name; end it in .png, .pdf or .svg")
    se = se or ("bootstrap" if bootstrap else None)
    found = fit_panel(
        load(study, settings, plugins),
        data,
        panel=panel,
        se=se,
        bootstrap=bootstrap,
        jobs=jobs,
        interval=interval,
        calibration=calibration,
        curves=bool(plot),
    )
    show(form, FIT_COLUMNS, found.rows(), lambda: fit_sheets(found, data.name))
    aside(form, found.all_notes())
    if all(each.status == "failed" for each in found.fits):
        raise HdmcError("no estimator had an answer")
    if plot:
        from hdmc.display.figures import encoded
        from hdmc.display.profiles import profile_figure
        from hdmc.files.output import replacing

        if not (fits := [(each.label, each.fit, each.intervals.level) for each in found.fits if each.fit.curves]):
            raise InputError(f"--plot {plot}: no likelihood has a free discount factor to draw; free one")
        with replacing(plot) as path:
            path.write_bytes(encoded(profile_figure(fits), plot.suffix[1:].lower()))
        click.echo(f"wrote {plot}", err=True)


@click.command()
@click.argument("study")
@click.option(
    "--change",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="A parameter, design.KEY, agent, or beliefs=rational. Repeatable.",
)
@click.option(
    "--add", multiple=True, metavar="NAME=AMOUNT", callback=_numbers_by_name, help="Add to a parameter. Repeatable."
)
@click.option("--scenario", metavar="NAME", help="One of the config's or the paper's exercises.  [default: all]")
@click.option("--estimator", metavar="LABEL", help="Start from this estimator's fit, not the true values.")
@click.option("--data", type=click.Path(path_type=Path), help="Fit to this panel file.")
@click.option("--n", type=Count(), help="Fit to a simulated sample.  [default: exact probabilities]")
@click.option("--by-state", is_flag=True, help="Probabilities in each state, not the population's rates.")
@study_options
@panel_option
@format_option
def counterfactual(
    study: str,
    changes: tuple[str, ...],
    add: dict[str, float],
    scenario: str | None,
    settings: tuple[str, ...],
    plugins: tuple[str, ...],
    form: str,
    **options: Any,
) -> None:
    """Choices under changed parameters, beliefs or prices."""
    from hdmc.analysis import counterfactual as exercises
    from hdmc.display.choices import counterfactual_sheets

    found = load(study, settings, plugins)
    rows = list(
        exercises.counterfactuals(found, exercises.from_flags(changes, add, scenario), only=scenario, **options)
    )
    show(
        form,
        exercises.COUNTERFACTUAL_COLUMNS,
        rows,
        lambda: counterfactual_sheets(found, rows, bool(options["data"])),
    )
