"""The modes of every input, in the order given."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from fleetform._contracts.reader import ReadOptions
from fleetform._errors import InputError
from fleetform._files.manifest import Entry
from fleetform._inputs.files import list_sources
from fleetform._modes.table import ModeTable
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.gaps import gaps_untold
from fleetform_server._tracking.measurements import Measurement, measure
from fleetform_server._tracking.pilots import read_pilots, spread
from fleetform_server._tracking.request import Request
from fleetform_server._tracking.result import BandFit, Row, Tracking
from fleetform_server._training.settings import Progress

_MOST_DRAWN = 20  # rows spread over the input, and as many again that lack a mode; nobody looks through more
_log = logging.getLogger(__name__)


def track_modes(
    *inputs: str | PathLike[str],
    bands: Iterable[Sequence[float]] = (),
    force: str | None = None,
    hammer: bool = False,
    responses: Sequence[str] = (),
    rate_hz: float | None = None,
    rpm: float | None = None,
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> ModeTable:
    """The modes of recordings and FRFs, in files, folders and manifests: a row for each, in the order given.

    A recording is ambient unless its `force` is named, and all its channels are used unless `responses` names some.
    With `hammer`, the good hits in each recording are averaged, as by `estimate_frf`.
    `bands` are pairs of frequencies in Hz, and are proposed if there are none. `rpm` is the rotor's speed, where no
    manifest gives `rotor_rpm`. A mode that was not measured is NaN. A bad input is logged as a warning and gets no
    row, unless all are bad, which raises `InputError`.
    """
    request = Request(
        bands=tuple(sorted((float(low_hz), float(high_hz)) for low_hz, high_hz in bands)),
        force=force,
        hammer=hammer,
        responses=(responses,) if isinstance(responses, str) else tuple(responses),
        rate_hz=rate_hz,
        rpm=rpm,
        options=options,
    )
    entries = [entry for each in inputs for entry in list_sources(Path(each))]
    tracking = track(entries, request, progress or (lambda stage, done, total: None))
    for problem in tracking.problems:
        _log.warning("%s", problem)
    return tracking.table()


def track(entries: Sequence[Entry], request: Request, progress: Progress) -> Tracking:
    if not entries:
        raise InputError("no input is named; give the path of a recording, an FRF file, a folder or a manifest")
    if proposed := not request.bands:
        with gaps_untold():
            request = replace(request, bands=read_pilots(entries, request, "finding bands", progress).bands())
    pilots = read_pilots(entries, request, "finding modes", progress)
    tracker, drawn = pilots.tracker(request.bands, proposed), set(spread(len(entries), _MOST_DRAWN))
    rows: list[Row] = []
    problems: list[str] = []
    drawn_gaps = 0
    for place, entry in enumerate(entries):
        progress("tracking", place, len(entries))
        try:
            found = pilots.measurements.pop(place, None) or measure(entry, request)
            new_rows = [_row(each, tracker.fit(each)) for each in found]
        except InputError as error:
            problems.append(str(error))
            continue
        for row in new_rows:
            shows_gap = drawn_gaps < _MOST_DRAWN and any(mode.missing for mode in row.modes)
            rows.append(row if shows_gap or (place in drawn and row is new_rows[0]) else row.without_drawings())
            drawn_gaps += shows_gap
    progress("tracking", len(entries), len(entries))
    if not rows:
        raise InputError(problems[0])
    return Tracking(rows, problems)


def _row(found: Measurement, fits: list[BandFit]) -> Row:
    temperature = {} if found.temperature_c is None else {TEMPERATURE: found.temperature_c}
    return Row(found.source, found.member, found.group, found.time, {**temperature, **found.conditions}, fits)
