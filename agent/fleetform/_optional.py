"""Saying what to install when a library that only some work needs is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

from fleetform._errors import InputError


@contextmanager
def needing(package: str, purpose: str) -> Iterator[None]:
    """Put this around an import. `package` is what pip is to install, and `purpose` is such as "reading a.xlsx"."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{purpose} needs a library that is missing ({error}); install it with `pip install '{package}'`"
        ) from None
