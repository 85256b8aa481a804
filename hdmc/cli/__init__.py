"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import io
import logging
import os
import signal
import sys
from typing import Any

import click

from hdmc.cli import fits, models, results, runs
from hdmc.errors import COMMAND_LINE, HdmcError
from hdmc.garbage import exit_without_collecting
from hdmc.interrupts import never_lost
from hdmc.progress import reporting
from hdmc.version import __version__


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(f"warning: {record.getMessage()}", err=True)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("hdmc"), _Warnings()
        handler.name = COMMAND_LINE
        logger.addHandler(handler)
        try:
            with never_lost(), reporting():
                result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except KeyboardInterrupt:
            message, status = "interrupted" + ctx.meta.get("resume", ""), 130
        except HdmcError as error:
            message, status = f"error: {error}", error.status
        except MemoryError:
            message, status = "error: out of memory; use a smaller model or sample, or fewer --jobs", 1
        except BrokenPipeError:
            raise
        except OSError as error:
            message, status = (
                f"error: {error.filename or 'output'}: {error.strerror or error}; check the path and the free space",
                1,
            )
        finally:
            logger.removeHandler(handler)
        click.echo(message, err=True)
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="hdmc")
@click.option("--plugin", multiple=True, metavar="FILE", hidden=True)
def cli(plugin: tuple[str, ...]) -> None:
    """Monte Carlo studies of dynamic discrete choice models with present bias or mistaken beliefs.

    STUDY is a YAML file or the name of a bundled study. RESULTS is a study's folder, or a folder of them.

    Exit status: 0 done, 1 a check or every fit failed, or the run is incomplete, 2 bad input, 130 interrupted.
    """


#: The commands in the order of the help, each with the arguments of an example.
_EXAMPLES = {
    models.list_: "",
    models.init: "renewal > renewal.yaml",
    models.schema: "> hdmc.json",
    runs.run: "wwx-table6 --replications 200",
    results.table: "results/wwx-table6 --measures",
    results.compare: "results/wwx-table6",
    runs.explain: "ahx-table6",
    results.check: "results/wwx-table6",
    results.export: "results/wwx-table6 -o estimates.csv",
    results.report: "results -o report.html",
    runs.merge: "results/wwx-table6",
    models.solve: "wwx-table6 --set parameters.beta=0.7",
    models.identify: "wages-and-bias --sd beta=0.05",
    models.simulate: "wages-and-bias --n 1000 -o workers.csv",
    fits.fit: "wages-and-bias workers.csv --estimator wages",
    fits.predict: "wages-and-bias workers.csv --by skill",
    fits.counterfactual: "wages-and-bias --change agent=consistent --welfare",
}
for _command, _arguments in _EXAMPLES.items():
    _command.epilog = f"\b\nExample:\n  hdmc {_command.name} {_arguments}".rstrip()
    cli.add_command(_command)


def _has_address_limit() -> bool:
    if sys.platform != "linux":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


def main() -> None:
    exit_without_collecting()
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    if _has_address_limit():
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own reserves a gigabyte of addresses
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a scheduler's notice counts as Ctrl-C
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows would write a file or a pipe in a code page
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    cli(prog_name="hdmc")
