"""From one input file to its spectrum or FRFs, with all that is known of whose they are, and of when."""

from dataclasses import replace

from fleetform._errors import InputError
from fleetform._files.manifest import Entry
from fleetform._inputs.files import read_file
from fleetform._signals.frf import Frf
from fleetform._signals.recording import Recording
from fleetform._signals.spectrum import ROTOR_SPEED, Spectrum
from fleetform_server._tracking.name_times import time_in_name
from fleetform_server._tracking.recordings import frf_of, spectrum_of
from fleetform_server._tracking.request import Request

Measurement = Spectrum | Frf


def measure(entry: Entry, request: Request) -> list[Measurement]:
    try:
        found = _read(entry, request)
    except OSError as error:
        raise InputError(f"{entry.path} cannot be read ({error.strerror}); check the file and its rights") from None
    return [_described(each, entry, request) for each in found]


def _read(entry: Entry, request: Request) -> list[Measurement]:
    content = read_file(entry.path, request.options)
    if not isinstance(content, Recording):
        return [_with_responses(replace(frf, source=str(entry.path)), request.responses) for frf in content]
    return [spectrum_of(content, request) if request.force is None else frf_of(content, request.force, request)]


def _with_responses(frf: Frf, names: tuple[str, ...]) -> Frf:
    if missing := [name for name in names if name not in frf.channels]:
        raise InputError(f"{frf.label} has no channel {missing[0]!r}; it has {list(frf.channels)}")
    return frf.only([frf.channels.index(name) for name in dict.fromkeys(names)]) if names else frf


def _described(found: Measurement, entry: Entry, request: Request) -> Measurement:
    """A manifest overrules the file, and the file overrules its name and `--rpm`."""
    speed = {} if request.rpm is None else {ROTOR_SPEED: request.rpm}
    return replace(
        found,
        member=entry.member or found.member,
        group=entry.group or found.group,
        time=entry.time or found.time or time_in_name(entry.path.stem),
        temperature_c=found.temperature_c if entry.temperature_c is None else entry.temperature_c,
        conditions={**speed, **found.conditions, **entry.conditions},
    )
