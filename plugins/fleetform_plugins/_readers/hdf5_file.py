"""The datasets and attributes of an HDF5 file, through h5py. MATLAB's version 7.3 is one too."""

import math
import posixpath
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fleetform import InputError
from fleetform._optional import needing
from fleetform_plugins._readers.arrays import require_size

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"))  # h5py itself knows r and i


@dataclass(frozen=True)
class Hdf5Content:
    """Both are keyed by the path in the file, such as `run/force`. That of the file itself is empty."""

    arrays: dict[str, np.ndarray]
    attributes: dict[str, dict[str, Any]]


def read_hdf5_file(path: Path, wanted: Callable[[str, Any], bool] = lambda name, dataset: True) -> Hdf5Content:
    """All is read into memory, once it is known to fit. No other file is ever opened."""
    with needing("h5py", f"reading {path}"):
        import h5py

    with h5py.File(path, "r") as file:
        if link := file.visititems_links(lambda name, link: name if isinstance(link, h5py.ExternalLink) else None):
            raise _stored_elsewhere(path, link)
        items = {"": file}
        file.visititems(items.__setitem__)
        datasets = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset) and item.size and wanted(name, item)
        }
        require_size(path, sum(map(_unpacked_bytes, datasets.values())))
        arrays = {name: _values(dataset) for name, dataset in _written(path, datasets).items()}
        return Hdf5Content(arrays, {name: _attributes(item) for name, item in items.items()})


def lineage(name: str) -> list[str]:
    """An item's path, then its group's, and so on up to the file's."""
    return [name, *lineage(posixpath.dirname(name))] if name else [""]


def _stored_elsewhere(path: Path, name: str) -> InputError:
    return InputError(
        f"{path}: {name} is an external link or a virtual dataset, whose data lie elsewhere; "
        "give the file that holds them, or copy them into this one"
    )


def _unpacked_bytes(dataset: Any) -> int:
    """A chunk is unpacked whole, and may be larger than its dataset."""
    return int(max(math.prod(dataset.shape), math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)


def _written(path: Path, datasets: dict[str, Any]) -> dict[str, Any]:
    """HDF5 gives zeros for what was never written. A dataset too short to be the signal is only left out for that."""
    longest = max((max(each.shape, default=1) for each in datasets.values()), default=0)
    written = {}
    for name, dataset in datasets.items():
        if dataset.is_virtual or dataset.external:
            raise _stored_elsewhere(path, name)
        if _is_whole(dataset):
            written[name] = dataset
        elif longest in dataset.shape:
            raise InputError(f"{path} is cut off: {name} declares more values than were written; export it again")
    return written


def _is_whole(dataset: Any) -> bool:
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    due = math.prod(math.ceil(size / chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= due)


def _values(dataset: Any) -> np.ndarray:
    values = np.asarray(dataset[()])
    for real, imag in _COMPLEX_FIELDS:
        if values.dtype.names == (real, imag):
            return np.asarray(values[real] + 1j * values[imag])
    return values


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        try:
            found[key] = item.attrs[key]
        except TypeError:  # of a type that NumPy lacks
            continue
    return found
