"""A first look at the training FRFs: which channels, bands and modes the form will have."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from fleetform._errors import InputError
from fleetform._form.paper import stack
from fleetform._modes.grid import Grid, band_lines
from fleetform._signals import windows
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform_server._training.modes import nominal_modes
from fleetform_server._training.resonances import choose_bands
from fleetform_server._training.settings import Settings

Measured = TypeVar("Measured", Frf, Spectrum)
PILOTS = 32


class Survey(NamedTuple):
    grid: Grid
    poles: list[np.ndarray]  # for each band, natural frequencies and damping ratios: (2, modes)
    samples: list[np.ndarray]  # for each band, the FRFs looked at: (FRFs, channels, lines)
    notes: list[str]
    decays_per_s: list[float]  # of the exponential window of each FRF looked at


def survey(frfs: Sequence[Frf], settings: Settings, one_channel: bool) -> Survey:
    """With `one_channel`, and no channels in the settings, the one with the largest response in the bands is kept."""
    chosen = np.random.default_rng(0).permutation(len(frfs))[:PILOTS]
    pilots = [select_channels(frfs[int(n)], settings.channels) for n in sorted(chosen)]
    first, notes = pilots[0], []
    limits = sorted(settings.bands or choose_bands(pilots))
    bands = tuple(band_lines(first, *limit) for limit in limits)
    for lower, upper in pairwise(bands):
        if upper[0] < lower[-1]:
            raise InputError(f"two bands overlap from {upper[0]:g} to {lower[-1]:g} Hz; join them into one")
    bands = tuple(band[1:] if n and band[0] == bands[n - 1][-1] else band for n, band in enumerate(bands))
    named = next((frf for frf in pilots if any(frf.channels)), first)
    units = next((frf.units for frf in pilots if any(frf.units) and frf.channels == named.channels), named.units)
    grid = Grid(bands, named.channels, units, _usual_window(pilots))
    samples = stack([grid.cut(frf) for frf in pilots])
    if one_channel and not settings.channels and len(grid.channels) > 1:
        row = int(sum(np.abs(band).max(axis=2).mean(axis=0) for band in samples).argmax())  # type: ignore[union-attr]
        grid = Grid(bands, grid.channels[row : row + 1], grid.units[row : row + 1], grid.window)
        samples = [band[:, row : row + 1] for band in samples]
        notes.append(f"used the channel with the largest response, {grid.channels[0]}; choose others with --channel")
    poles = [nominal_modes(pilots, *band, settings.modes) for band in zip(bands, samples, strict=True)]
    if not settings.bands:
        found = (
            f"{band[0]:.4g}:{band[-1]:.4g} ({', '.join(f'{hz:.4g}' for hz in pole[0])} Hz)"
            for band, pole in zip(bands, poles, strict=True)
        )
        notes.append(f"chose the bands {', '.join(found)}")
    return Survey(grid, poles, samples, notes, [windows.decay_per_s(frf.window) for frf in pilots])


def _usual_window(frfs: Sequence[Frf]) -> str:
    """Those of hammer tests may differ in their decay."""
    named = Counter(frf.window for frf in frfs if frf.window)
    return max(named, key=named.__getitem__, default="")


def select_channels(frf: Measured, channels: tuple[str, ...]) -> Measured:
    if missing := [name for name in channels if name not in frf.channels]:
        raise InputError(f"{frf.label} has no channel {missing[0]!r}; it has {list(frf.channels)}")
    return frf.only([frf.channels.index(name) for name in dict.fromkeys(channels)]) if channels else frf
