"""The example's files, and what each holds."""

import string
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from importlib.resources import files
from itertools import product
from pathlib import Path

from fleetform._files.mode_table import write_mode_table
from fleetform._files.tables import write_frf_table, write_recording
from fleetform._files.times import utc_text
from fleetform_server._example import story
from fleetform_server._example.recordings import AMBIENT, FORCE, HAMMER, measure_frf, record, temperature_c
from fleetform_server._example.winter import winter_table

# Every five hours, so that the tests meet every time of day, and with it a range of temperatures.
_HEALTHY_TIMES = [story.START + timedelta(hours=5 * number) for number in range(24)]
_BETWEEN_TESTS = timedelta(minutes=5)
_AMBIENT_TIMES = [story.CRACK_TIME + timedelta(days=days) for days in (-2, -1, 1, 2)]


def write_data_set(folder: Path) -> None:
    _write_healthy(folder / "healthy")
    _write_today(folder)
    _write_ambient(folder / "ambient")
    write_mode_table(winter_table(), folder / "winter.csv")
    (folder / "README.md").write_text(_readme(), encoding="utf-8")


def _write_healthy(folder: Path) -> None:
    tests = list(product(story.BLADES, _HEALTHY_TIMES))
    for blade, time in tests:
        write_frf_table(measure_frf(blade, time), folder / _file_name(blade, time))
    _write_manifest(folder, tests)


def _write_today(folder: Path) -> None:
    """These FRFs have no manifest, so each says itself whose it is."""
    for number, blade in enumerate(reversed(story.BLADES)):
        time = story.TODAY - number * _BETWEEN_TESTS
        write_recording(record(FORCE, blade, time), folder / "recordings" / f"{blade}.csv")
        frf = replace(measure_frf(blade, time), member=blade, temperature_c=temperature_c(time))
        write_frf_table(frf, folder / "today" / f"{blade}.csv")
    write_recording(record(HAMMER, story.CRACKED, story.TODAY), folder / "hammer.csv")


def _write_ambient(folder: Path) -> None:
    tests = [(story.CRACKED, time) for time in _AMBIENT_TIMES]
    for blade, time in tests:
        write_recording(record(AMBIENT, blade, time), folder / _file_name(blade, time))
    _write_manifest(folder, tests)


def _file_name(blade: str, time: datetime) -> str:
    return f"{blade}_{time:%Y-%m-%d_%H-%M}.csv"


def _write_manifest(folder: Path, tests: Iterable[tuple[str, datetime]]) -> None:
    rows = [
        f"{_file_name(blade, time)},{blade},{story.GROUP},{utc_text(time)},{temperature_c(time)}\n"
        for blade, time in tests
    ]
    (folder / "manifest.csv").write_text("".join(["file,member,group,time,temperature_c\n", *rows]))


def _readme() -> str:
    template = string.Template((files(__package__) / "readme.md").read_text(encoding="utf-8"))
    return template.substitute(
        start=story.START.date(),
        today=story.TODAY.date(),
        today_c=temperature_c(story.TODAY),
        healthy_tests=len(_HEALTHY_TIMES),
        cracked=story.CRACKED,
        crack_time=f"{story.CRACK_TIME:%Y-%m-%d at %H:%M} UTC",
        crack_drop=f"{story.CRACK_DROP:.1%}",
        ice_drop=f"{story.ICE_DROP:.1%}",
        icy_spells=" and ".join(f"from {first.date()} to {last.date()}" for first, last in story.ICY_SPELLS),
    )
