"""The `text` protocol: a line of numbers for each sample."""

import re

import numpy as np

from fleetform import Samples, SensorSettings
from fleetform_plugins._sensors.serial.protocol import Options, Protocol

_MAX_LINE = 4096
_PATIENCE = 500  # lines of another width in a row, before that is taken for a wrong config
_RECENT = 128
_BLANKS = bytes.maketrans(b",;\t\r", b"   \n")
_LABEL = re.compile(rb"(?<![^ \n])[A-Za-z_]\w{0,31}:")  # as for the Arduino plotter: "x:1.5"


class TextProtocol(Protocol):
    """With no checksum to go by, a line of the wrong width, a counter's jump and a lone wild value count as gaps."""

    def __init__(self, settings: SensorSettings, options: Options) -> None:
        self._options, self._channels = options, len(settings.channels)
        self._width = self._channels + options.counter + options.temperature
        self.least_bytes_per_sample = 2.0 * self._width
        self._rest = b""
        self._held = np.empty((0, self._width))  # the newest row, which the next one may show to be damaged
        self._recent = np.empty((0, self._channels))
        self._counter: float | None = None
        self._gap = False
        self._misfits = 0

    def decode(self, data: bytes) -> list[Samples]:
        text, _, self._rest = (self._rest + data.translate(_BLANKS)).rpartition(b"\n")
        if len(self._rest) > _MAX_LINE:
            self._rest = b"?"  # spoils the rest of the line
        if b":" in text:
            text = _LABEL.sub(b"", text)
        lines = [line for line in text.decode("ascii", "replace").split("\n") if line.strip()]
        if not lines:
            return []
        rows, bad = self._parse(lines)
        rows, bad = np.vstack([self._held, rows]), np.concatenate([np.zeros(len(self._held), dtype=bool), bad])
        return self._runs(rows, bad, hold=not bad[-1])

    def flush(self) -> list[Samples]:
        return self._runs(self._held, np.zeros(len(self._held), dtype=bool), hold=False) if len(self._held) else []

    def _parse(self, lines: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """A row for each line, and which of them are bad."""
        try:
            rows = np.loadtxt(lines, comments=None, ndmin=2)
            if rows.shape == (len(lines), self._width):
                self._misfits = 0
                return rows, np.zeros(len(lines), dtype=bool)
        except ValueError:
            pass
        rows, bad = np.zeros((len(lines), self._width)), np.ones(len(lines), dtype=bool)
        for number, line in enumerate(lines):
            try:
                values = [float(word) for word in line.replace("ovf", "nan").split()]  # Arduino prints "ovf"
            except ValueError:
                continue
            self._misfits = 0 if len(values) == self._width else self._misfits + 1
            if not self._misfits:
                rows[number], bad[number] = values, False
            elif self._misfits > _PATIENCE:
                raise OSError(
                    f"its lines have {len(values)} numbers, not {self._width}; check sensor.channels, "
                    "sensor.serial.counter and sensor.serial.temperature"
                )
        return rows, bad

    def _runs(self, rows: np.ndarray, bad: np.ndarray, hold: bool) -> list[Samples]:
        first = int(self._options.counter)
        values = rows[:, first : first + self._channels]
        if self._options.glitch_filter:
            bad = bad | self._lone_wild(values, bad, hold)
        breaks = np.r_[self._gap, bad[:-1]]
        if self._options.counter:
            with np.errstate(invalid="ignore", over="ignore"):
                breaks |= ~_follows(np.r_[rows[0, 0] - 1 if self._counter is None else self._counter, rows[:, 0]])
            bad = bad | np.r_[breaks[1:], False]  # the line before a jump may have a later line's end
        counts = {"bad_lines": int(bad.sum())} if bad.any() else {}
        end = len(rows) - hold
        self._held, self._gap = rows[end:], bool(breaks[end]) if hold else bool(bad[-1])
        self._counter = rows[end - 1, 0] if end else self._counter
        good = np.flatnonzero(~bad[:end])
        runs = [Samples(values[:0], counts=counts)] if counts else []
        for run in np.split(good, np.flatnonzero(breaks[good[1:]]) + 1) if good.size else ():
            temperature_c = float(rows[run[-1], -1]) if self._options.temperature else None
            gap = bool(breaks[run[0]])
            runs.append(Samples(values[run[0] : run[-1] + 1], gap=gap, live=True, temperature_c=temperature_c))
        return runs

    def _lone_wild(self, values: np.ndarray, bad: np.ndarray, hold: bool) -> np.ndarray:
        """A lost decimal point makes one value wild. A real shock lasts longer than one sample."""
        good = values[~bad]
        self._recent = np.vstack([self._recent, good[:: len(good) // _RECENT + 1]])[-_RECENT:]
        if len(self._recent) < _RECENT // 4:
            return np.zeros_like(bad)
        low, high = np.sort(self._recent, axis=0)[[len(self._recent) // 20, -1 - len(self._recent) // 20]]
        with np.errstate(invalid="ignore", over="ignore"):
            wild = ((np.abs(values - (low + high) / 2) > 3 * (high - low)) & (high > low)).any(axis=1) & ~bad
        return np.asarray(wild & ~np.r_[False, wild[:-1]] & ~np.r_[wild[1:], hold])


def _follows(counters: np.ndarray) -> np.ndarray:
    """Whether each counter is one more than the last, or has wrapped at a power of two, signed or not."""
    last, this = counters[:-1], counters[1:]
    at_top = (last >= 127) & (np.frexp(last + 1)[0] == 0.5)
    return np.asarray((this == last + 1) | (at_top & ((this == 0) | (this == -last - 1))))
