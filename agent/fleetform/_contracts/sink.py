"""What a sink plugin is given."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from fleetform._files.config import convert

T = TypeVar("T")


@dataclass(frozen=True)
class SinkSettings:
    """One `[[sinks]]` table. `options` holds its keys but `plugin` and `advisories`; `folder` holds the config."""

    plugin: str
    fleet: str
    _: KW_ONLY
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = Path()

    def parse(self, kind: type[T]) -> T:
        """Check `options` against a `msgspec.Struct`. An unknown key or a wrong type raises InputError."""
        return convert(self.options, kind, self.folder, f"sinks.{self.plugin}")
