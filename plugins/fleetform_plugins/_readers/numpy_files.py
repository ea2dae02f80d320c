"""NumPy's NPY and NPZ files. Pickled objects are never loaded."""

from pathlib import Path

import numpy as np

from fleetform import Frf, ReadOptions, Recording
from fleetform_plugins._readers.arrays import foreign_errors, from_variables, require_size


def read_numpy(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    with foreign_errors(path, "NumPy"):
        content = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(content, np.ndarray):
            return from_variables(str(path), _columns(content))
        with content:
            require_size(path, sum(each.file_size for each in content.zip.infolist()))
            return from_variables(str(path), dict(content))


def _columns(array: np.ndarray) -> dict[str, np.ndarray]:
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    table = array.T if array.ndim == 2 and array.shape[0] > array.shape[1] else array
    if array.dtype.kind == "c" and array.ndim == 2 and not table[0].imag.any():
        return {"frequency_hz": table[0].real, "": table[1:]}
    return {"": array}
