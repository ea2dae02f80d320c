"""Conditions: the named numbers, such as temperature or rotor speed, under which a measurement was made."""

import re

from fleetform._errors import InputError

TEMPERATURE = "temperature_c"
DOUBTFUL = "@doubtful"  # ends the name of a mark on a condition, from the measurer to the monitor
DOUBTFUL_SHARE = 0.1  # of a measurement's samples earns that mark; fewer hardly move it
SAMPLE_RATE = "@rate"  # no condition, but it is marked like one
MAX_CONDITIONS = 16
LARGEST_VALUE = 1e12
_LONGEST_NAME = 40


def condition_key(text: str) -> str:
    """One spelling for a heading, a flag and a config key: "Rotor RPM" and "rotor-rpm" are both `rotor_rpm`."""
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def condition_name(text: str) -> str:
    """The key of a condition that a user has named."""
    key = condition_key(text)
    if not 0 < len(key) <= _LONGEST_NAME:
        raise InputError(
            f"{text[:80]!r} cannot name a condition; use up to {_LONGEST_NAME} letters, digits and underscores, "
            "such as rotor_rpm"
        )
    return key
