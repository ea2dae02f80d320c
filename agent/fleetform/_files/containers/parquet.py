"""A Parquet table as CSV text, through pyarrow, a batch of rows at a time."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fleetform._errors import InputError
from fleetform._files.containers.csv_cells import as_data, quoted
from fleetform._files.containers.stream import Pieces, guarded, refuse_bomb, reporting_damage
from fleetform._optional import needing

MAX_ROW_GROUP_BYTES = 2**31  # a row group may have to be held whole
_LONGEST_TEXT = 2**15  # bytes in a cell, about as in a spreadsheet
_BATCH_CELLS = 2**14
_LEAST_CELL_BYTES = 2  # as text: a digit and a comma
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")
_NOTE_KEY, _NOTE_VALUE = re.compile(r"\w[\w ]{0,60}"), re.compile(r"[^\r\n\0{\[,;\"]{1,100}")


def pieces(path: Path) -> Pieces:
    return guarded(path, _csv_pieces(path))


def is_larger(path: Path, limit_bytes: int) -> bool:
    with reporting_damage(path, "Parquet file"), _open(path) as file:
        size = sum(_row_group_sizes(file.metadata))
    if size > limit_bytes:
        return True
    size = 0
    return any((size := size + len(piece)) > limit_bytes for piece in pieces(path))


def _open(path: Path) -> Any:
    with needing("pyarrow", f"reading {path}"):
        from pyarrow import parquet

    metadata = parquet.read_metadata(path)
    sizes = _row_group_sizes(metadata)
    if max(sizes, default=0) > MAX_ROW_GROUP_BYTES:
        raise InputError(
            f"{path} is too large: a row group unpacks to over {MAX_ROW_GROUP_BYTES >> 30} GiB; "
            "save it with smaller row groups"
        )
    refuse_bomb(path, sum(sizes), path.stat().st_size)
    # A long text that every row repeats stays one text this way, until its length has been checked.
    first_group = [metadata.row_group(0).column(n) for n in range(metadata.num_columns)] if sizes else []
    repeated = [
        each.path_in_schema for each in first_group if each.has_dictionary_page and each.physical_type == "BYTE_ARRAY"
    ]
    return parquet.ParquetFile(
        path, metadata=metadata, read_dictionary=repeated, pre_buffer=False, page_checksum_verification=True
    )


def _row_group_sizes(metadata: Any) -> list[int]:
    """A run of equal values takes next to no bytes even before compression, so cells are counted too."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return [max(each.total_byte_size, each.num_rows * each.num_columns * _LEAST_CELL_BYTES) for each in groups]


def _csv_pieces(path: Path) -> Pieces:
    with reporting_damage(path, "Parquet file"), _open(path) as file:
        schema, rows = file.schema_arrow, 0
        headings, ranges = _headings(schema), _named_ranges(schema, file.metadata.num_rows)
        if not headings:
            raise InputError(f"{path} has no column of plain values; save it with one sample or measurement to a row")
        header = ",".join(map(quoted, [*ranges, *headings.values()]))
        yield "\n".join([*_notes(schema), header, ""]).encode()
        for batch in file.iter_batches(max(1, _BATCH_CELLS // len(schema)), use_threads=False):
            counts = [list(map(str, values[rows : rows + len(batch)])) for values in ranges.values()]
            yield _lines([*counts, *(_cells(path, batch.column(index)) for index in headings)]).encode()
            rows += len(batch)
        if rows != file.metadata.num_rows:
            raise ValueError(f"it declares {file.metadata.num_rows} rows and holds {rows}")


def _lines(columns: list[list[str]]) -> str:
    """A row of nothing but nulls is a lost sample, so it must not become a blank line."""
    blank, lost = "," * (len(columns) - 1), ",".join(["NaN"] * len(columns))
    return "".join(f"{lost if line == blank else line}\n" for line in map(",".join, zip(*columns, strict=True)))


def _pandas_indexes(schema: Any) -> list[Any]:
    """Each is the name of a column, or the description of a range that is not stored."""
    return list((schema.pandas_metadata or {}).get("index_columns", []))


def _named_ranges(schema: Any, rows: int) -> dict[str, range]:
    described = (each for each in _pandas_indexes(schema) if isinstance(each, dict) and each.get("name"))
    ranges = {str(each["name"]): range(each["start"], each["stop"], each["step"]) for each in described}
    return {name: values for name, values in ranges.items() if len(values) == rows}


def _headings(schema: Any) -> dict[int, str]:
    """By the column's number, without those of lists or records.

    An index of pandas comes first, as in its CSV, unless it only numbers the rows.
    """
    from pyarrow import types

    indexes, headings = _pandas_indexes(schema), {}
    for number, field in sorted(enumerate(schema), key=lambda pair: pair[1].name not in indexes):
        name = field.name
        if _UNNAMED_INDEX.fullmatch(name):
            if types.is_integer(field.type):
                continue
            name = "time" if types.is_temporal(field.type) and "time" not in schema.names else "index"
        if not types.is_nested(field.type):
            headings[number] = f"{_without_unit(name)} [s]" if types.is_duration(field.type) else name
    return headings


def _without_unit(name: str) -> str:
    return re.sub(r"[ _]+[(\[]?[mun]?s[)\]]?$", "", name)


def _notes(schema: Any) -> Iterator[str]:
    """The table's metadata and the `attrs` of pandas, as the lines above a table that give its rate, say."""
    notes = {
        key.decode(errors="replace"): text.decode(errors="replace") for key, text in (schema.metadata or {}).items()
    }
    notes |= json.loads(notes.pop("PANDAS_ATTRS", "{}"))
    for key, value in notes.items():
        if _NOTE_KEY.fullmatch(key) and _NOTE_VALUE.fullmatch(str(value)):
            yield f"# {key}: {value}"


def _cells(path: Path, column: Any) -> list[str]:
    """Arrow writes the shortest digits that give a number back, and times as ISO 8601."""
    import pyarrow
    from pyarrow import compute, types

    if types.is_dictionary(column.type):
        used = column.indices.unique().drop_null()
        texts = dict(zip(used.to_pylist(), _cells(path, column.dictionary.take(used)), strict=True))
        return [texts.get(index, "") for index in column.indices.to_pylist()]
    kind, zone = column.type, ""
    if types.is_timestamp(kind) and kind.tz:
        column, zone = column.cast(pyarrow.timestamp(kind.unit)), "Z"  # what is stored is UTC
    elif types.is_duration(kind):
        column = compute.divide(column.cast("int64").cast("float64", safe=False), _PER_SECOND[kind.unit])
    if types.is_integer(kind) or types.is_floating(kind) or types.is_temporal(kind) or types.is_decimal(kind):
        return [text + zone if text else "" for text in column.cast("string").to_pylist()]
    return [_text(path, value) for value in column.to_pylist()]


def _text(path: Path, value: object) -> str:
    text = "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"{path} is too large: a cell has over {_LONGEST_TEXT:,} characters; drop that column")
    return quoted(as_data(text))
