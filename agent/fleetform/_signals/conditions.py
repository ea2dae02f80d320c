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
_DS18B20_FAILURES_C = (  # from, to, and the cause
    (85.0, 85.0, "has just been reset"),
    (127.9, 127.94, "is short of power"),  # 0x07ff is 127.9375 °C, which is printed with one to four decimals
    (-127.0, -127.0, "is unplugged"),
)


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


def thermometer_failure(temperature_c: float) -> str | None:
    """What is wrong with a thermometer that gives this value, if it is one of the known failure values."""
    for low_c, high_c, cause in _DS18B20_FAILURES_C:
        if low_c <= temperature_c <= high_c:
            return f"reads {high_c:g} °C, the failure value of a DS18B20 that {cause}"
    return None
