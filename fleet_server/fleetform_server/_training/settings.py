"""What a user may choose about training."""

import math
from collections.abc import Callable, Mapping
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import force_setattr

from fleetform._errors import InputError
from fleetform._signals.conditions import MAX_CONDITIONS, condition_name

Method = Literal["fleet", "omgp", "supervised", "single"]
Progress = Callable[[str, int, int], None]  # stage, steps done, steps in all
PARAMETERS = ("natural_frequency_hz", "damping_ratio", "residue", "signal_sd", "length_scale_hz", "noise_sd")


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """The keywords of `train`, the flags of `fleetform train` and the keys of the server's `[training]` table."""

    method: Method = "fleet"
    bands: tuple[tuple[float, float], ...] = ()
    channels: tuple[str, ...] = ()
    components: int | None = None
    modes: int | None = None
    false_alarm_rate: float = 0.01
    seed: int = 0
    points: int | None = None
    replicate: int | None = None
    noise: float | None = None
    restarts: int | None = None
    jobs: int | None = None
    dask: str | None = None
    bounds: dict[str, tuple[float, float]] = {}
    starts: dict[str, tuple[float, ...]] = {}
    conditions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        ranges = {
            "components": (1, 64),
            "modes": (1, 12),
            "false_alarm_rate": (1e-9, 0.5),
            "seed": (0, 2**32 - 1),
            "points": (20, 10**7),
            "replicate": (1, 1000),
            "noise": (1e-6, 1),
            "restarts": (1, 1000),
            "jobs": (1, 1024),
        }
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low:g} to {high:g}, found {value}")
        if self.method == "fleet" and any(
            (self.points, self.replicate, self.noise, self.restarts, self.bounds, self.starts)
        ):
            raise InputError(
                "--points, --replicate, --noise, --restarts, --bound and --start belong to the paper's methods; "
                "leave them out, or add --method omgp"
            )
        if (self.replicate is None) != (self.noise is None):
            raise InputError("--replicate and --noise go together: give both, such as --replicate 20 --noise 0.05")
        if self.conditions and self.method != "fleet":
            raise InputError("the paper's methods know no conditions; leave out --condition, or use --method fleet")
        if len(self.conditions) > MAX_CONDITIONS:
            raise InputError(f"a form takes at most {MAX_CONDITIONS} conditions; name those that matter most")
        force_setattr(self, "conditions", tuple(dict.fromkeys(map(condition_name, self.conditions))))
        self._check_overrides()

    def _check_overrides(self) -> None:
        for name, values in (*self.bounds.items(), *self.starts.items()):
            if name not in PARAMETERS:
                raise InputError(f"no parameter {name!r} to bound or start; choose from {', '.join(PARAMETERS)}")
            if not values or not all(math.isfinite(value) and (value > 0 or name == "residue") for value in values):
                raise InputError(f"{name} takes numbers{'' if name == 'residue' else ' above 0'}, found {values}")
        for name, (low, high) in self.bounds.items():
            if low > high:
                raise InputError(f"the bounds of {name} must run from low to high, found {low:g}:{high:g}")


def parse_settings(chosen: Mapping[str, object]) -> Settings:
    """NumPy's numbers and arrays count as plain ones."""
    try:
        return msgspec.convert(msgspec.to_builtins(chosen, enc_hook=lambda value: value.tolist()), Settings)
    except (msgspec.ValidationError, AttributeError) as error:
        own_words = isinstance(error.__cause__, InputError)
        raise InputError(error if own_words else f"{error}; `fleetform train --help` lists the settings") from None
