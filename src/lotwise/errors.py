"""Errors meant for users: each names its cause and carries the exit code of the command line."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

MOST_FAULTS_SHOWN = 100


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, where it is, and how to mend it."""

    message: str
    mend: str = ""
    file: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        place = [self.file, self.row and f"row {self.row}", self.column and f"column {self.column}"]
        where = ", ".join(part for part in place if part)
        return f"{where + ': ' if where else ''}{self.message}.{' ' + self.mend + '.' if self.mend else ''}"


class LotwiseError(Exception):
    """A run that failed for a reason lotwise can name."""

    exit_code = 1


class InputError(LotwiseError):
    """Bad input or usage. ``faults`` lists everything found."""

    exit_code = 2

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        lines = [f"{len(self.faults)} faults in the input:"]
        lines += [f"  - {fault}" for fault in self.faults[:MOST_FAULTS_SHOWN]]
        if len(self.faults) > MOST_FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - MOST_FAULTS_SHOWN} more; --json lists them all.")
        return "\n".join(lines)


def refusal(message: str, mend: str = "", file: object = None) -> InputError:
    """An InputError with a single fault."""
    return InputError([Fault(message, mend, None if file is None else str(file))])


def listing(names: Iterable[object], most: int = 12) -> str:
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    near = get_close_matches(name, choices[:2000], n=1, cutoff=0.7)
    return f"Change it to '{near[0]}' if that is what you meant" if near else f"Use one of: {listing(choices)}"


def explain(error: BaseException) -> tuple[int, str]:
    """The exit code and the message for any error."""
    if isinstance(error, LotwiseError):
        return error.exit_code, str(error)
    if isinstance(error, KeyboardInterrupt):
        return 4, "interrupted before there was a plan."
    if isinstance(error, OSError):
        return (2 if error.filename else 1), f"{error.filename or 'the system reported'}: {error.strerror or error}."
    if isinstance(error, MemoryError):
        return 1, "out of memory. Use a smaller case or fewer scenarios."
    return 1, f"an internal fault: {type(error).__name__}: {error}. LOTWISE_DEBUG=1 shows where it arose."
