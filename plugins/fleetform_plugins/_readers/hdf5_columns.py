"""An HDF5 file's vectors, matrices and compound tables as named columns, each with what the file says of it."""

import posixpath
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fleetform_plugins._readers.hdf5_file import Hdf5Content, lineage
from fleetform_plugins._readers.quantities import split_unit

_MOST_COLUMNS = 1024  # a matrix with more both ways is a picture
_NAMES = ("channels", "channelnames", "columns", "columnnames", "names", "labels", "channellabels", "header")
_UNITS = ("units", "unit", "channelunits", "unitstring")
_OWN_NAMES = ("channelname", "name")
_NAMELESS = re.compile(r"\.(data|values?|samples|signal)$", re.I)  # beside tip/data, force/data is the force
_SETTINGS = re.compile(r"meta|setting|config|info|header|param|setup|acquisition", re.I)

Facts = dict[str, Any]


@dataclass(frozen=True)
class Column:
    name: str
    place: str  # the name, with the groups above it
    values: np.ndarray
    unit: str
    facts: Facts  # attributes and small datasets, by `fact_key`: its own, or else those of the nearest group


def fact_key(name: str) -> str:
    """One spelling for `Sample Rate (Hz)`, `sampleRateHz` and `sample_rate_hz`."""
    return re.sub(r"[\W_]", "", name.lower())


def texts_of(value: Any) -> list[str]:
    items = np.ravel(value).tolist()
    return [(each.decode(errors="replace") if isinstance(each, bytes) else str(each)).strip() for each in items]


def find_columns(content: Hdf5Content) -> list[Column]:
    """Where several have one name, each is known by its place instead."""
    stated = _facts_by_place(content)
    columns: list[Column] = []
    for place, values in content.arrays.items():
        facts = {key: value for each in reversed(lineage(place)) for key, value in stated[each].items()}
        if not _is_fact(place, values):
            columns += _columns_of(place, np.squeeze(_unpacked(values, stated[place])), facts, stated[place])
    counts = Counter(column.name for column in columns)
    return [replace(each, name=_NAMELESS.sub("", each.place)) if counts[each.name] > 1 else each for each in columns]


def _is_fact(place: str, values: np.ndarray) -> bool:
    lists_labels = fact_key(posixpath.basename(place)) in (*_NAMES, *_UNITS) and values.dtype.kind in "SUO"
    return lists_labels or values.size == 1


def _facts_by_place(content: Hdf5Content) -> dict[str, Facts]:
    """A single value counts as an attribute of its group. One in a group of settings counts for the group above."""
    stated = {
        place: {fact_key(key): each[key] for key in each if np.size(each[key])}
        for place, each in content.attributes.items()
    }
    small = {place: values for place, values in content.arrays.items() if _is_fact(place, values)}
    vectors = content.arrays.keys() - small.keys()
    longest = max((content.arrays[place].size for place in vectors), default=0)
    signals = [place for place in vectors if content.arrays[place].size == longest or not _SETTINGS.search(place)]
    with_signals = {"", *(each for place in signals for each in lineage(place))}
    for place, values in small.items():
        unit = texts_of(stated[place].get("units", stated[place].get("unit", "")))[0]
        fact = f"{texts_of(values)[0]} {unit}" if unit and values.size == 1 else values
        stated[posixpath.dirname(place)].setdefault(fact_key(posixpath.basename(place)), fact)
    for group in sorted(stated.keys() - with_signals - content.arrays.keys()):
        above = next(each for each in lineage(group) if each in with_signals)
        stated[above] = stated[group] | stated[above]
    return stated


def _unpacked(values: np.ndarray, own: Facts) -> np.ndarray:
    """Counts as measurements, by the attributes of netCDF's conventions."""
    if values.dtype.kind not in "iuf":
        return values
    if "fillvalue" in own:
        values = np.where(values == own["fillvalue"], np.nan, values)
    if "scalefactor" in own or "addoffset" in own:
        values = values * np.asarray(own.get("scalefactor", 1), float) + np.asarray(own.get("addoffset", 0), float)
    return values


def _columns_of(place: str, values: np.ndarray, facts: Facts, own: Facts) -> Iterator[Column]:
    group, leaf = posixpath.split(place)
    if values.dtype.names:
        group, vectors = place, {name: values[name] for name in values.dtype.names}
    elif values.ndim == 1:
        vectors = {(_listed(own, _OWN_NAMES, 1) or [leaf])[0]: values}
    elif values.ndim == 2 and min(values.shape) <= _MOST_COLUMNS:
        rows = values if values.shape[0] < values.shape[1] else values.T
        names = _listed(facts, _NAMES, len(rows))
        if len(set(names)) < len(rows):
            names = [f"{leaf}_{n}" for n in range(1, len(rows) + 1)]
        vectors = dict(zip(names, rows, strict=True))
    else:
        return
    units = _listed(facts, _UNITS, len(vectors)) or _listed(own, _UNITS, 1) * len(vectors) or [""] * len(vectors)
    for (heading, vector), listed_unit in zip(vectors.items(), units, strict=True):
        name, unit = split_unit(heading)
        own_unit = _listed(facts, [fact_key(name) + each for each in _UNITS], 1)  # such as force_unit
        if vector.ndim == 1:
            dotted = posixpath.join(group, name).replace("/", ".")
            yield Column(name, dotted, vector, unit or (own_unit or [listed_unit])[0], facts)


def _listed(facts: Facts, keys: Sequence[str], count: int) -> list[str]:
    """The first such fact that has so many texts, as an array or in one text such as "force, tip". Else none."""
    for texts in (texts_of(facts[key]) for key in keys if key in facts):
        if len(texts) == 1 and re.search("[,;\t]", texts[0]):
            texts = [each.strip(" '\"") for each in re.split("[,;\t]", texts[0].removeprefix("[").removesuffix("]"))]
        if len(texts) == count:
            return texts
    return []
