"""The messages. Each has a `format`, and readers ignore fields that they do not know."""

import hashlib
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from fleetform._errors import InputError
from fleetform._files.packing import unpack
from fleetform._form.score import Score
from fleetform._messages.topics import is_name
from fleetform._signals.conditions import LARGEST_VALUE, MAX_CONDITIONS
from fleetform._signals.frf import Frf
from fleetform._signals.lines import Runs, numbers_of
from fleetform._signals.spectrum import Spectrum
from fleetform._watch.advisory import Cause
from fleetform._watch.alarm import Severity

FORMAT = 1
# A server that does not know a kind of measurement must leave it in the outbox, and neither refuse nor misread it.
_AMBIENT_FORMAT = 2
_BANDED_FORMAT = 4  # 3 is for the parts of a large message
_NEWEST_FORMAT = _BANDED_FORMAT
MAX_MESSAGE_BYTES = 32_000_000  # it may travel in parts, but each end must hold it whole in memory
MAX_JSON_BYTES = 32_768
MAX_CHANNELS = 64
MESSAGES_PER_S = 200  # from one member; see `rate_cost`

Count = Annotated[int, Meta(ge=0, lt=2**53)]
Version = Annotated[int, Meta(ge=0, lt=2**31 - 1)]
Line = Annotated[int, Meta(ge=0, lt=2**31)]
Name = Annotated[str, Meta(max_length=64, pattern=r"^[^\x00]*$")]
Text = Annotated[str, Meta(max_length=1000, pattern=r"^[^\x00]*$")]
Value = Annotated[float, Meta(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
Time = Annotated[datetime, Meta(tz=True)]
T = TypeVar("T")


class NewerFormatError(InputError):
    """The message may be fine, but needs a newer fleetform. Its sender must keep it."""


def now() -> datetime:
    return datetime.now(UTC)


def _check_time(time: datetime | None) -> None:
    if time is not None and not 1900 < time.year < 9000:  # a wrong clock is fine, but not one that overflows
        raise ValueError(f"the year {time.year} is out of range")


def rate_cost(payload: bytes) -> float:
    """A large message counts as several against the rate limit."""
    return max(1.0, len(payload) / 2**19)


def fingerprint(payload: bytes) -> str:
    """What a receipt calls a message. Each holds a random id, so it is unique whatever the sender's clock or state."""
    return hashlib.sha256(payload).hexdigest()[:32]


class Alarm(Struct, frozen=True, kw_only=True):
    """An alarm was raised, grew more severe, showed a new cause, or cleared. It may come twice, with one `id`."""

    format: int = FORMAT
    id: Name
    member: Name
    state: Literal["raised", "cleared"]
    severity: Severity
    text: Text
    time: Time
    neg_log_evidence: float | None
    threshold: float | None
    form_version: Version | None
    kind: Literal["structure", "silence"] = "structure"
    sequence: Count = 0  # of the FRF that decided it
    since_sequence: Count = 0  # of the FRF at which the evidence began to mount

    def __post_init__(self) -> None:
        _check_time(self.time)

    def summary(self) -> str:
        """One line for people."""
        return summary_of(self.kind, self.state, self.severity, self.text)


class Advisory(Alarm, frozen=True, kw_only=True):
    """A change that a whole group shares, or that ice may explain, has come, lasted or gone. `member` told of it."""

    kind: Literal["shared"] = "shared"  # type: ignore[assignment]
    group: Name
    cause: Cause | None = None  # None once it has cleared

    def __post_init__(self) -> None:
        super().__post_init__()
        if not is_name(self.group) or (self.cause is None) != (self.state == "cleared"):
            raise ValueError("an advisory needs a valid group name, and a cause if and only if it is raised")


def subject_of(event: "Alarm | Status") -> str:
    """Whom it is about: a member, or an advisory's group."""
    return event.group if isinstance(event, Advisory) else event.member


def summary_of(kind: str, state: str, severity: str | None, text: str) -> str:
    if kind == "shared":
        return f"ADVISORY: {text}" if state == "raised" else f"advisory cleared: {text}"
    return f"ALARM ({severity}): {text}" if state == "raised" else f"alarm cleared: {text}"


class SensorHealth(Struct, frozen=True):
    """`faults` are those of the latest measurement. `counters` run from the agent's start."""

    healthy: bool = True
    faults: Annotated[tuple[Text, ...], Meta(max_length=2 * MAX_CHANNELS)] = ()
    counters: Annotated[dict[Name, Count], Meta(max_length=32)] = {}


SignedKind = Literal["form", "baseline"]


class Want(Struct, frozen=True):
    """An agent asks for `length` bytes of the newest form or baseline, unless it `has` that fingerprint."""

    kind: SignedKind
    has: Annotated[tuple[Name, ...], Meta(max_length=4)] = ()
    whole: Name = ""  # the fingerprint of the one that it has begun,
    offset: Count = 0  # and how much of that it holds
    length: Count = 0


class Status(Struct, frozen=True, kw_only=True):
    """An agent's state. In the will, which the broker sends when a link dies, only `member` and `online` count."""

    format: int = FORMAT
    member: Name
    online: bool
    time: Time | None = None
    state: Literal["collecting", "monitoring", "alarm"] | None = None
    sensor: SensorHealth = SensorHealth()
    form_version: Version | None = None
    commission: Version = 0
    baseline_frfs: Count = 0
    sequence: Count = 0
    backlog: Count = 0
    shed: Count = 0
    problems: Annotated[tuple[Text, ...], Meta(max_length=16)] = ()
    group: Name = ""
    form_format: Version = 1  # the newest that the agent can read
    run: Name = ""  # random, and new at each start, so that two devices under one name can be told apart
    wants: Annotated[tuple[Want, ...], Meta(max_length=2)] = ()

    def __post_init__(self) -> None:
        _check_time(self.time)

    def summary(self) -> str:
        """One line for people."""
        if not self.online:
            return "offline"
        form = f"form {self.form_version}" if self.form_version else "no form yet"
        return "; ".join(
            [f"{self.state}, {form}", *(f"sensor fault: {each}" for each in self.sensor.faults), *self.problems]
        )


class Receipt(Struct, frozen=True):
    """The fingerprints of messages that the server has stored, and of those it never will, with the reason."""

    stored: tuple[Name, ...] = ()
    refused: dict[Name, Text] = {}
    format: int = FORMAT
    twin: bool = False  # another device reports under the same name
    alone: bool = False  # that device has gone, and the retained alarm may be its own
    held: dict[Name, Count] = {}  # of a message that is coming in parts, the bytes from its start
    news: bool = False  # there is a large baseline to ask for


_ABOUT_A_MEASUREMENT = ("channels", "units", "averages", "member", "time", "temperature_c", "group", "conditions")


class FrfMessage(Struct, frozen=True, eq=False, kw_only=True):
    """One measurement, in MessagePack. Line i lies at (first_line + i) × spacing_hz.

    An ambient one has no coherence, and S² real rows of values for its S channels: row i S + j is the real part of
    the cross-spectrum G_ij where i ≤ j, and its imaginary part where i > j.

    A banded one stands for `whole_lines` lines from `first_line` on, and holds only those of its `runs`, end to end.
    With no runs, it brings the score and conditions alone.
    """

    format: int = FORMAT
    id: Name
    member: Name
    sequence: Count
    time: Time
    first_line: Line
    spacing_hz: Annotated[float, Meta(gt=1e-9, lt=1e9)]
    values: np.ndarray
    coherence: np.ndarray
    channels: Annotated[tuple[Name, ...], Meta(min_length=1, max_length=MAX_CHANNELS)]
    units: Annotated[tuple[Text, ...], Meta(max_length=MAX_CHANNELS)]
    window: Name
    averages: Annotated[float, Meta(ge=1, lt=1e9)]
    temperature_c: Annotated[float, Meta(ge=-150, le=200)] | None = None
    faults: Annotated[tuple[Text, ...], Meta(max_length=2 * MAX_CHANNELS)] = ()
    commission: Version = 0
    form_version: Version | None = None
    score: Score | None = None
    healthy: bool = True  # fit to learn from, as far as the agent can tell
    standing: Annotated[int, Meta(ge=0, le=127)] | None = None  # why, or why not: a `Standing`
    group: Name = ""
    conditions: Annotated[dict[Name, Value], Meta(max_length=2 * MAX_CONDITIONS)] = {}  # with the lagged temperatures
    duration_s: Annotated[float, Meta(ge=0, le=1e15)] = 0.0  # of the new samples in it
    input: Literal["force", "ambient"] = "force"
    looks: Annotated[float, Meta(gt=0, lt=1e9)] = 1.0  # of an ambient `Spectrum`
    whole_lines: Line = 0  # 0 unless it is banded
    runs: Annotated[tuple[tuple[Line, Line], ...], Meta(max_length=1024)] = ()  # the first line of each, and its length

    def __post_init__(self) -> None:
        _check_time(self.time)
        count, ambient = len(self.channels), self.input == "ambient"
        rows = (count**2, 0) if ambient else (count, count)
        if self.values.ndim != 2 or (self.values.shape, self.coherence.shape) != tuple(
            (n, self.values.shape[1]) for n in rows
        ):
            raise ValueError("values and coherence must have one row for each channel, or an ambient one for each pair")
        if ambient and (self.values.dtype.kind != "f" or (self.values[:: count + 1] < 0).any()):
            raise ValueError("an ambient spectrum's values must be real, and its powers not negative")
        if self.whole_lines or self.runs:
            self._check_runs()
        if self.whole_shape[1] < 2 or len(self.units) != len(self.channels):
            raise ValueError("an FRF needs two lines or more, and one unit for each channel")
        if self.coherence.dtype.kind != "f" or np.count_nonzero((self.coherence < 0) | (self.coherence > 1)):
            raise ValueError("coherence must lie between 0 and 1")

    def _check_runs(self) -> None:
        free_from = self.first_line
        for first, length in self.runs:
            if first < free_from or length < 2 or first + length > self.first_line + self.whole_lines:
                raise ValueError("runs must rise, lie within the whole spectrum, and have two lines or more")
            free_from = first + length
        if sum(length for _, length in self.runs) != self.values.shape[1]:
            raise ValueError("values must have one column for each line of the runs")

    @property
    def whole_shape(self) -> tuple[int, int]:
        """Of `values`, had the whole spectrum been sent."""
        return self.values.shape[0], self.whole_lines or self.values.shape[1]

    @property
    def whole(self) -> range:
        """The numbers of the whole spectrum's lines."""
        return range(self.first_line, self.first_line + self.whole_shape[1])

    @property
    def held(self) -> Runs:
        """The lines that it holds."""
        return tuple(range(first, first + length) for first, length in self.runs) if self.whole_lines else (self.whole,)

    @property
    def noun(self) -> str:
        return "spectrum" if self.input == "ambient" else "FRF"

    def frf(self) -> Frf | Spectrum:
        frequency_hz = numbers_of(self.held) * self.spacing_hz
        about: dict[str, Any] = {name: getattr(self, name) for name in _ABOUT_A_MEASUREMENT}
        about["source"] = f"{self.noun} {self.sequence} of {self.member}"
        if self.input == "force":
            return Frf(frequency_hz, self.values, self.coherence, window=self.window, **about)
        packed = self.values.T.reshape(frequency_hz.size, len(self.channels), -1).astype(float)
        real, imaginary = np.triu(packed) + np.triu(packed, 1).mT, np.tril(packed, -1)
        return Spectrum(
            frequency_hz=frequency_hz, values=real + 1j * (imaginary - imaginary.mT), looks=self.looks, **about
        )


def measured_fields(measured: Frf | Spectrum, columns: np.ndarray | slice = slice(None)) -> dict[str, Any]:
    """The fields of an `FrfMessage` that depend on the kind of input, in single precision, for these of its lines."""
    values: np.ndarray
    with np.errstate(over="ignore"):
        if isinstance(measured, Frf):
            values = measured.values[:, columns].astype(np.complex64)
            coherence = np.asarray(measured.coherence)[:, columns].astype(np.float32)
            others: dict[str, Any] = {"window": measured.window}
        else:
            below_diagonal, matrices = np.tri(len(measured.channels), k=-1, dtype=bool), measured.values[columns]
            packed = np.where(below_diagonal, matrices.imag, matrices.real).astype(np.float32)
            values = packed.reshape(len(packed), below_diagonal.size).T
            coherence = np.zeros((0, len(packed)), dtype=np.float32)
            others = {"format": _AMBIENT_FORMAT, "input": "ambient", "window": "hann", "looks": measured.looks}
    values[~np.isfinite(values)] = 0  # where there was next to no force
    return {"values": values, "coherence": coherence, **others}


def banded_fields(measured: Frf | Spectrum, spacing_hz: float, whole: range, runs: Runs) -> dict[str, Any]:
    """Likewise, for a message that holds only these runs, all of which were measured."""
    columns = measured.frequency_hz.searchsorted((numbers_of(runs) - 0.5) * spacing_hz)
    listed = tuple((run.start, len(run)) for run in runs)
    return measured_fields(measured, columns) | {"format": _BANDED_FORMAT, "whole_lines": len(whole), "runs": listed}


def line_bytes(channels: int, ambient: bool) -> int:
    """In a message: a Hermitian matrix, or else a complex value and a coherence for each channel."""
    return 4 * (channels**2 if ambient else 3 * channels)


class _AnyFormat(Struct):
    format: int = FORMAT


class _AnyKind(Struct):
    kind: str = ""


def _check_format(found: int, what: str) -> None:
    if found > _NEWEST_FORMAT:
        raise NewerFormatError(
            f"{what} has format {found}, and this fleetform reads up to {_NEWEST_FORMAT}; upgrade it"
        )


def decode_json(payload: bytes, kind: type[T]) -> T:
    what = f"the {kind.__name__.lower()} message"
    if len(payload) > MAX_JSON_BYTES:
        raise InputError(f"{what} has {len(payload)} bytes, over the limit of {MAX_JSON_BYTES}")
    try:
        _check_format(msgspec.json.decode(payload, type=_AnyFormat).format, what)
        return msgspec.json.decode(payload, type=kind)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"{what} is malformed: {str(error)[:200]}") from None


def is_advisory(payload: bytes) -> bool:
    try:
        return len(payload) <= MAX_JSON_BYTES and msgspec.json.decode(payload, type=_AnyKind).kind == "shared"
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError):
        return False


def decode_event(payload: bytes) -> Alarm:
    """An alarm or an advisory."""
    return decode_json(payload, Advisory if is_advisory(payload) else Alarm)


def decode_frf(payload: bytes) -> FrfMessage:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(f"the FRF message has {len(payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
    try:
        message = unpack(payload, FrfMessage, "the FRF message")
    except InputError:
        _check_format(unpack(payload, _AnyFormat, "the FRF message").format, "the FRF message")
        raise
    _check_format(message.format, "the FRF message")
    return message
