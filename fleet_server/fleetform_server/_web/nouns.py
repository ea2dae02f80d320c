"""What to call a measurement, for each kind of input."""

from typing import NamedTuple


class Nouns(NamedTuple):
    one: str
    many: str


_BY_INPUT = {
    "force": Nouns("FRF", "FRFs"),
    "ambient": Nouns("spectrum", "spectra"),
    "modes": Nouns("row", "rows of a mode table"),
}


def nouns_for(kind: str | None) -> Nouns:
    """`kind` is the `input` of a message or of a form's description, or None if that is not known."""
    return _BY_INPUT[kind] if kind else Nouns("measurement", "measurements")
