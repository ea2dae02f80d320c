"""Putting the example into a user's folder, without touching anything that is there."""

import filecmp
import os
import shutil
import tempfile
from pathlib import Path

from fleetform._errors import InputError
from fleetform_server._example.data_set import write_data_set


def write_example(folder: Path) -> int:
    """Add the files that the folder lacks, and return their number. If another file is in the way, add none."""
    with tempfile.TemporaryDirectory(prefix="fleetform-example-") as scratch:
        write_data_set(made := Path(scratch))
        names = sorted(path.relative_to(made) for path in made.rglob("*") if path.is_file())
        try:
            missing = [name for name in names if not _is_there(made / name, folder / name)]
            for subfolder in {name.parent for name in missing} - {Path()}:
                _refuse_to_mix(made / subfolder, folder / subfolder)
            for name in missing:
                _copy(made / name, folder / name)
        except OSError as error:
            raise InputError(
                f"the example cannot be written to {folder} ({error.strerror}); name a folder that you may write to, "
                "on a disk with a few MB free"
            ) from None
    return len(missing)


def _is_there(source: Path, target: Path) -> bool:
    for parent in target.parents:
        if os.path.lexists(parent) and not parent.is_dir():
            raise InputError(f"{parent} is not a folder, and nothing is ever overwritten; name a new folder")
    if not os.path.lexists(target):
        return False
    if not (target.is_file() and filecmp.cmp(source, target, shallow=False)):
        raise InputError(
            f"{target} differs from the example's file of that name, and nothing is ever overwritten; name a new "
            "folder, or move that file away"
        )
    return True


def _refuse_to_mix(source: Path, target: Path) -> None:
    """Commands read whole folders, so simulated files beside measured ones would be trained on with them."""
    for path in target.glob("[!.]*"):
        if not (source / path.name).exists():
            raise InputError(f"{target} holds {path.name}, which simulated data must not mix with; name a new folder")


def _copy(source: Path, target: Path) -> None:
    """Half a file would pass for the user's own at the next try, so none is left behind."""
    target.parent.mkdir(parents=True, exist_ok=True)
    file = target.open("xb")
    try:
        with file, source.open("rb") as content:
            shutil.copyfileobj(content, file)
    except BaseException:
        target.unlink()
        raise
