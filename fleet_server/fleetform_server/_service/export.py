"""Writing the stored FRFs as FRF tables with a manifest."""

import csv
import io
from pathlib import Path

import sqlalchemy as sa

from fleetform._errors import InputError
from fleetform._files.atomic import write_file
from fleetform._files.tables import write_frf_table
from fleetform._files.times import utc_text
from fleetform._signals.frf import Frf
from fleetform_server._store.database import Database
from fleetform_server._store.history import StoredFrfs
from fleetform_server._store.schema import frfs, spectra

_COLUMNS = (
    "file",
    "member",
    "time",
    "temperature_c",
    "sequence",
    "healthy",
    "neg_log_evidence",
    "threshold",
    "form_version",
)


def export_frfs(database: Database, folder: Path) -> int:
    """Files are named by member and id, so a second export to the same folder only adds to it."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    with database.read() as connection:
        kept = sa.select(frfs.c.id, frfs.c.healthy).join(spectra, spectra.c.frf == frfs.c.id).order_by(frfs.c.id)
        healthy: dict[int, bool] = dict(connection.execute(kept).all())  # an agent cannot know that it had a twin
    numbers = list(healthy)
    manifest, written = io.StringIO(), 0
    writer = csv.writer(manifest, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for number, message in zip(numbers, StoredFrfs(database, numbers).messages(), strict=True):
        name, score = f"{message.member}/{number:08}.csv", message.score
        if not isinstance(frf := message.frf(), Frf):
            continue
        write_frf_table(frf, folder / name)
        written += 1
        about = (name, message.member, utc_text(message.time), message.temperature_c, message.sequence)
        verdict = (score.neg_log_evidence, score.threshold, message.form_version) if score else ("", "", "")
        writer.writerow((*about, str(healthy[number]).lower(), *verdict))
    if numbers and not written:
        raise InputError("the stored spectra are ambient, and have no FRF table; add --modes, and name a CSV file")
    write_file(folder / "manifest.csv", manifest.getvalue().encode())
    return written
