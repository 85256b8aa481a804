"""The errors that hdmc raises on purpose."""

import difflib
import logging
from collections.abc import Iterable

Key = tuple[str | int, ...]


class HdmcError(Exception):
    """Work that could not be finished. The command line prints the message and exits with `status`."""

    status = 1


class InputError(HdmcError):
    """A config, data file or argument that cannot be used. The message names the place and the remedy."""

    status = 2


class ConvergenceError(HdmcError):
    """The solver found no solution of the model."""


class EstimationError(HdmcError):
    """A sample on which an estimator has no answer. A run records the fit as failed and goes on."""


class InstallationError(HdmcError):
    """A fault of the installation or of the machine. It says nothing of a sample, so it is never a failed fit."""


class NeedsCompiler(InstallationError, InputError):
    pass


#: If a fit raises one of these, the work stops and nothing is recorded of that fit.
MACHINE_FAULTS = (InstallationError, MemoryError, OSError, ImportError, SystemError)


class SettingsError(InputError):
    """Faults in settings, each with the path of its key. The config reader turns the paths into lines."""

    def __init__(self, *problems: tuple[Key, str]) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(f"{dotted(key)}: {message}" if key else message for key, message in self.problems)


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the list."""
    known = list(choices)
    close = difflib.get_close_matches(str(word).lower(), known, n=3)
    close.sort(key=lambda name: sorted(name) != sorted(str(word)))  # letters in the wrong order come first
    if close:
        return f"did you mean '{close[0]}'?"
    return "use one of: " + ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")


def warn(message: str) -> None:
    """The command line prints these on standard error."""
    logging.getLogger("hdmc").warning(message)
