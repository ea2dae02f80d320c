"""NI's TDMS files, through npTDMS, with checks for what that reads without complaint."""

import struct
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from fleetform import InputError, ReadOptions, Recording
from fleetform._optional import needing
from fleetform_plugins._readers.arrays import CHUNK, foreign_errors
from fleetform_plugins._readers.timing.rate import rate_from_step

_LEAD_IN = 28
_BIG_ENDIAN = 1 << 6


def read_tdms(path: Path, options: ReadOptions) -> Recording:
    with needing("nptdms", f"reading {path}"):
        from nptdms import TdmsFile

    _require_whole(path)
    with foreign_errors(path, "TDMS"), TdmsFile.open(path) as file:
        channels = _signals(path, [channel for group in file.groups() for channel in group.channels()])
        places, length = [(each.group_name, each.name) for each in channels], len(channels[0])
        step_s = channels[0].properties.get("wf_increment")
        rate_hz = rate_from_step(float(step_s)) if step_s and step_s > 0 else None
        units = tuple(str(each.properties.get("unit_string", "")) for each in channels)
        began = _start(channels[0].properties)

    def chunks() -> Iterator[np.ndarray]:
        with foreign_errors(path, "TDMS"), TdmsFile.open(path) as file:
            for start in range(0, length, 8 * CHUNK):
                columns = [file[group][name].read_data(start, 8 * CHUNK) for group, name in places]
                yield np.column_stack(columns).astype(float)

    repeated = Counter(name for _, name in places)
    names = tuple(f"{group}/{name}" if repeated[name] > 1 else name for group, name in places)
    return Recording(str(path), names, chunks, rate_hz=rate_hz, units=units, start=began)


def _start(properties: dict[str, Any]) -> datetime | None:
    """A waveform with relative times states LabVIEW's zero, in 1904, or that of Unix."""
    stated = properties.get("wf_start_time")
    if not isinstance(stated, np.datetime64) or not np.datetime64("1971") < stated < np.datetime64("2200"):
        return None
    time: datetime = stated.astype("datetime64[us]").item()
    return time.replace(tzinfo=UTC) + timedelta(seconds=float(properties.get("wf_start_offset", 0)))


def _require_whole(path: Path) -> None:
    """Each segment's lead-in gives its length. npTDMS can pad a short one with zeros."""
    position, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while position < size:
            file.seek(position)
            lead_in = file.read(_LEAD_IN)
            if not b"TDSm".startswith(lead_in[:4]):
                raise InputError(
                    f"{path} is damaged or no TDMS file: no segment begins at byte {position}; copy it again"
                )
            position += _LEAD_IN
            if len(lead_in) == _LEAD_IN:
                position += struct.unpack_from(">Q" if lead_in[4] & _BIG_ENDIAN else "<Q", lead_in, 12)[0]
    if position > size:
        raise InputError(f"{path} is cut off: its last segment is incomplete; copy it again, or repair it in LabVIEW")


def _signals(path: Path, channels: list[Any]) -> list[Any]:
    """The longest numeric channels. Slower ones, such as a temperature, are passed over."""
    numeric = [each for each in channels if len(each) and each.dtype.kind in "iuf"]
    if not numeric:
        raise InputError(f"{path} holds no signal: none of its {len(channels)} channels has numbers")
    longest = max(numeric, key=len)
    step = longest.properties.get("wf_increment")
    signals = [
        each for each in numeric if each.properties.get("wf_increment") == step and (step or len(each) == len(longest))
    ]
    for each in signals:
        timing = [
            (len(one), one.properties.get("wf_start_time"), one.properties.get("wf_start_offset", 0))
            for one in (each, longest)
        ]
        if timing[0] != timing[1]:
            raise InputError(
                f"{path}: {each.name!r} and {longest.name!r} differ in length or start time; export channels "
                "that were sampled together"
            )
        # npTDMS gives raw counts where it does not know a scaling.
        if (
            each.properties.get("NI_Scaling_Status") == "unscaled"
            and np.array_equal(each.read_data(0, 64), each.read_data(0, 64, scaled=False))
            and each.dtype.kind in "iu"
        ):
            raise InputError(
                f"{path}: {each.name!r} holds raw counts with a scaling that cannot be applied; export scaled data"
            )
    return signals
