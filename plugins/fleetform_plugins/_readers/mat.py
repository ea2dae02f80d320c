"""MATLAB files: versions 4 to 7 through SciPy, and 7.3 through h5py. Structs are flattened to dotted names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fleetform import Frf, ReadOptions, Recording
from fleetform._optional import needing
from fleetform_plugins._readers.arrays import foreign_errors, from_variables, require_size


def read_mat(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    with needing("scipy", f"reading {path}"):
        from scipy.io import matlab

    require_size(path)
    with foreign_errors(path, "MAT"):
        if matlab.matfile_version(path)[0] < 2:
            return from_variables(str(path), dict(_flatten(matlab.loadmat(path, simplify_cells=True))))
        from fleetform_plugins._readers.hdf5_file import read_hdf5_file

        arrays = read_hdf5_file(path, _holds_numbers).arrays
        return from_variables(str(path), {name.replace("/", "."): values for name, values in arrays.items()})


def _flatten(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__") and isinstance(value, np.ndarray | int | float):
            yield prefix + name, np.asarray(value)


def _holds_numbers(name: str, dataset: Any) -> bool:
    """MATLAB keeps the contents of cell arrays and objects in groups such as #refs#."""
    return not name.startswith("#") and dataset.attrs.get("MATLAB_class") != b"char"
