"""What a file-reader plugin provides."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from fleetform._signals.frf import Frf
from fleetform._signals.recording import Recording


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says of a file that does not say it itself."""

    magnitude: Literal["db", "linear"] | None = None
    phase: Literal["deg", "rad"] | None = None


@dataclass(frozen=True)
class Reader:
    """`read` returns the file's recording or its FRFs, or raises InputError. Suffixes are lower case, with the dot."""

    suffixes: tuple[str, ...]
    read: Callable[[Path, ReadOptions], Recording | list[Frf]]
