"""Writing a CSV table under a name that tells the truth about it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from fleetform._errors import InputError
from fleetform._files.atomic import replacing
from fleetform._files.text import GZIP_SUFFIXES, format_suffix

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_ARCHIVES = (".zip", ".bz2", ".xz", ".zst", ".7z", ".tar", ".tgz")
_ARRAYS = (".parquet", ".pq", ".feather", ".h5", ".hdf5", ".hdf", ".mat", ".npy", ".npz")
_INSTRUMENTS = (".uff", ".unv", ".ufb", ".uf", ".uff58", ".tdms", ".lvm", ".wav")
_GZIP_LEVEL = 6  # gzip's own default; Python's 9 takes several times as long for a hundredth less


def require_table_name(path: Path) -> None:
    if (suffix := format_suffix(path)) in (*_WORKBOOKS, *_ARCHIVES, *_ARRAYS, *_INSTRUMENTS):
        raise InputError(
            f"{path} would hold CSV, which is no {suffix} file; end the name in .csv, which a spreadsheet opens too, "
            "or in .csv.gz to compress it"
        )


@contextmanager
def writing_table(path: Path) -> Iterator[IO[bytes]]:
    """As `replacing`, and through gzip if the name says so."""
    require_table_name(path)
    with replacing(path) as file:
        if path.suffix.lower() not in GZIP_SUFFIXES:
            yield file
            return
        import gzip

        with gzip.GzipFile(path.stem, "wb", _GZIP_LEVEL, file, mtime=0) as packed:
            yield cast(IO[bytes], packed)
