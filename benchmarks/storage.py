"""What a member's scores add to the database in a year, with and without thinning.

Give the URL of an empty PostgreSQL database to measure that in place of SQLite.
"""

import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import sqlalchemy as sa

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from fleetform import Frf
from fleetform_server import train
from fleetform_server._service.thinning import thin_scores
from fleetform_server._store.database import Database
from fleetform_server._store.schema import frfs, spectra
from support import fleet
from support.messages import frf_message, put

START, DAY, FRFS_A_DAY = datetime(2020, 1, 1, tzinfo=UTC), timedelta(days=1), 211
MEMBERS = ("blade-1", "blade-2", "blade-3")
KEPT_DAYS, SETTLING_DAYS, MEASURED_DAYS = 5, 20, 60  # in the steady state, growth does not depend on the first


class TimedDatabase(Database):
    """It notes the longest write, which is the longest that intake could have to wait."""

    longest_write_s = 0.0

    @contextmanager
    def write(self):
        started_s = time.perf_counter()
        with super().write() as connection:
            yield connection
        self.longest_write_s = max(self.longest_write_s, time.perf_counter() - started_s)


def real_scores():
    """Of two modes on two channels."""
    rng = np.random.default_rng(1)
    blades = fleet.build(3, rng)
    form = train(fleet.measure(blades, 30, rng), bands=fleet.BANDS)
    return [form.score(blades[0].measure(rng)) for _ in range(FRFS_A_DAY)]


def size_bytes(database):
    """Of the file, or of the table with its indexes. Room that was freed counts until it is used again."""
    if database.file:
        with database.read() as connection:
            return connection.scalar(sa.text("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"))
    engine = sa.create_engine(database._url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql("VACUUM frfs")  # as autovacuum would
        return connection.scalar(sa.text("SELECT pg_total_relation_size('frfs')"))


def live_a_day(database, day, scores):
    frf, midnight = Frf([1, 2], [1, 1], [1, 1], temperature_c=12.5), START + day * DAY
    about = {"group": "rotor-1", "conditions": {"rotor_rpm": 11.2345}, "form_version": 1, "standing": 2}
    messages = [
        frf_message(
            frf, member=name, sequence=day * FRFS_A_DAY + n, time=midnight + n * DAY / FRFS_A_DAY, score=score, **about
        )
        for n, score in enumerate(scores)
        for name in MEMBERS
    ]
    put(database, messages, midnight)
    with database.write() as connection:
        connection.execute(spectra.delete())


def measure(url, scores, thinned):
    """MB for each member a year, and the longest write of the thinning."""
    with tempfile.TemporaryDirectory() as folder, closing(TimedDatabase(url, Path(folder), "test")) as database:
        sizes, longest_s = [], 0.0
        for day in range(SETTLING_DAYS + MEASURED_DAYS):
            live_a_day(database, day, scores)
            database.longest_write_s = 0.0
            if thinned:
                thin_scores(database, START + (day - KEPT_DAYS) * DAY, threading.Event())
            longest_s = max(longest_s, database.longest_write_s)
            sizes.append(size_bytes(database))
        if not database.file:
            with database.write() as connection:
                connection.execute(sa.text(f"TRUNCATE {frfs.name}"))
    return (sizes[-1] - sizes[-1 - MEASURED_DAYS]) / MEASURED_DAYS * 365.25 / len(MEMBERS) / 1e6, longest_s


if __name__ == "__main__":
    url, scores = (sys.argv[1:] or ["sqlite:///fleet.db"])[0], real_scores()
    (whole_mb, _), (thinned_mb, longest_s) = (measure(url, scores, thinned) for thinned in (False, True))
    print(f"For each member a year: {whole_mb:.0f} MB whole, and {thinned_mb:.0f} MB thinned.")
    print(f"The longest write of the thinning took {1e3 * longest_s:.0f} ms.")
