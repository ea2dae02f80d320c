"""Checking that the conditions which a user has asked for were measured."""

from collections.abc import Collection, Iterable

from fleetform._errors import InputError


def require_conditions(asked: Iterable[str], measured: Collection[str]) -> None:
    missing = next((key for key in asked if key not in measured), None)
    if missing is None:
        return
    import difflib

    names = sorted(measured)
    close = difflib.get_close_matches(missing, names, 1) or [name for name in names if missing in name.split("_")]
    guess = f" (did you mean {close[0]}?)" if close else ""
    present = f"the conditions that they have are {', '.join(names)}" if names else "they have no conditions"
    raise InputError(
        f"no input has a value for the condition {missing!r}{guess}; {present}. "
        "Correct the name, or add a column of numbers with that heading to the manifest or mode table"
    )
