"""Writing the stored FRFs as FRF tables with a manifest."""

import csv
import io
from pathlib import Path

import sqlalchemy as sa

from fleetform._errors import InputError
from fleetform._files.atomic import write_file
from fleetform._files.tables import write_frf_table
from fleetform._files.times import utc_text
from fleetform_server._store.database import Database
from fleetform_server._store.history import StoredFrfs
from fleetform_server._store.schema import spectra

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
        numbers = list(connection.scalars(sa.select(spectra.c.frf).order_by(spectra.c.frf)))
    manifest = io.StringIO()
    writer = csv.writer(manifest, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for number, message in zip(numbers, StoredFrfs(database, numbers).messages(), strict=True):
        name, score = f"{message.member}/{number:08}.csv", message.score
        write_frf_table(message.frf(), folder / name)
        about = (name, message.member, utc_text(message.time), message.temperature_c, message.sequence)
        verdict = (score.neg_log_evidence, score.threshold, message.form_version) if score else ("", "", "")
        writer.writerow((*about, str(message.healthy).lower(), *verdict))
    write_file(folder / "manifest.csv", manifest.getvalue().encode())
    return len(numbers)
