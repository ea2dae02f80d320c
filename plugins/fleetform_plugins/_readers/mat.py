"""MATLAB files: versions 4 to 7 through SciPy, and 7.3 through h5py. Structs are flattened to dotted names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fleetform import Frf, ReadOptions, Recording
from fleetform_plugins._readers.arrays import foreign_errors, from_variables, require_size


def read_mat(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    from scipy.io import matlab

    require_size(path)
    with foreign_errors(path, "MAT"):
        if matlab.matfile_version(path)[0] < 2:
            return from_variables(str(path), dict(_flatten(matlab.loadmat(path, simplify_cells=True))))
        return from_variables(str(path), _read_hdf5(path))


def _flatten(struct: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not name.startswith("__") and isinstance(value, np.ndarray | int | float):
            yield prefix + name, np.asarray(value)


def _read_hdf5(path: Path) -> dict[str, np.ndarray]:
    import h5py

    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and item.attrs.get("MATLAB_class") != b"char":
            found[name.replace("/", ".")] = item

    with h5py.File(path) as file:
        file.visititems(visit)
        require_size(path, sum(item.nbytes for item in found.values()))
        arrays = {name: np.asarray(item[()]) for name, item in found.items()}
    return {name: each["real"] + 1j * each["imag"] if each.dtype.names else each for name, each in arrays.items()}
