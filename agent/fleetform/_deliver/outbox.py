"""The agent's state and its unsent messages, in one SQLite file, so that they change together or not at all."""

import logging
import secrets
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from fleetform._errors import InputError
from fleetform._messages.payloads import fingerprint

FORMAT = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 0), shed INTEGER NOT NULL, json BLOB NOT NULL);
CREATE TABLE messages (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, fingerprint TEXT NOT NULL UNIQUE,
    size INTEGER NOT NULL, payload BLOB NOT NULL
);
CREATE INDEX by_kind ON messages (kind, id, fingerprint, size);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_MAX_UNSAVED_BYTES = 8 * 2**20
_log = logging.getLogger(__name__)
Kind = Literal["event", "frf"]
T = TypeVar("T")


class Item(NamedTuple):
    kind: Kind
    payload: bytes


class Outbox:
    """No fault of the disk raises. What cannot be written waits in memory; a corrupt file is set aside.

    Over `max_bytes`, the oldest FRFs are shed and counted. Alarm events never are. Nor is the `spared` FRF, which
    is on its way in parts: on a link that is slower than the sensor, none would ever get to its end.
    """

    def __init__(self, path: Path, max_bytes: float) -> None:
        self.state = b""
        self.shed = 0
        self.spared = ""  # a fingerprint
        self.trouble: str | None = None  # with writing, now
        self.set_aside: str | None = None  # since the start
        self._path, self._max_bytes = path, max_bytes
        self._db: sqlite3.Connection | None = None
        self._count = self._bytes = 0
        self._unsaved: dict[str, Item] = {}
        self._undeleted: set[str] = set()
        if row := self._try(lambda db: db.execute("SELECT shed, json FROM state").fetchone()):
            self.shed, self.state = row

    def __len__(self) -> int:
        return max(0, self._count - len(self._undeleted)) + len(self._unsaved)

    def close(self) -> None:
        if self._db:
            self._db.close()
        self._db = None

    def save(self, state: bytes, items: Iterable[Item] = ()) -> None:
        self.state = state
        self._unsaved |= {fingerprint(item.payload): item for item in items}
        self._flush()

    def remove(self, fingerprints: Iterable[str], lost: bool = False) -> None:
        for each in fingerprints:
            self.shed += lost
            if self._unsaved.pop(each, None) is None:
                self._undeleted.add(each)
        self._flush()

    def waiting(self, kind: Kind, most: int) -> list[str]:
        """The fingerprints of the oldest messages of a kind."""
        return list(self.sizes(kind, most))

    def sizes(self, kind: Kind, most: int) -> dict[str, int]:
        """Their sizes, by fingerprint."""
        query = "SELECT fingerprint, size FROM messages WHERE kind = ? ORDER BY id LIMIT ?"
        rows = self._try(lambda db: db.execute(query, (kind, most + len(self._undeleted))).fetchall()) or []
        saved = [(each, size) for each, size in rows if each not in self._undeleted]
        unsaved = [(each, len(item.payload)) for each, item in self._unsaved.items() if item.kind == kind]
        return dict((saved + unsaved)[:most])

    def stretch(self, wanted: str, offset: int, length: int) -> bytes | None:
        """Some of a message, so that the whole need not stay in memory. Only `payload` checks for damage."""
        if wanted in self._unsaved:
            return self._unsaved[wanted].payload[offset : offset + length]
        query = "SELECT substr(payload, ?, ?) FROM messages WHERE fingerprint = ?"
        row = self._try(lambda db: db.execute(query, (offset + 1, length, wanted)).fetchone())
        return row[0] if row and isinstance(row[0], bytes) else None

    def payload(self, wanted: str) -> bytes | None:
        if wanted in self._unsaved:
            return self._unsaved[wanted].payload
        row = self._try(
            lambda db: db.execute("SELECT payload FROM messages WHERE fingerprint = ?", (wanted,)).fetchone()
        )
        if row and (not isinstance(row[0], bytes) or fingerprint(row[0]) != wanted):
            _log.error("a message was damaged on disk, and is dropped; check the storage under %s", self._path)
            self.remove([wanted], lost=True)
            return None
        return row[0] if row else None

    def _flush(self) -> None:
        if totals := self._try(self._write):
            self._count, self._bytes, shed = totals
            if shed > self.shed and not self.shed % 100:
                _log.warning("the outbox is full, so its oldest FRFs are shed (%d so far); see outbox.max_mib", shed)
            self.shed, self.trouble = shed, None
            self._unsaved.clear()
            self._undeleted.clear()
        frfs = [each for each, item in self._unsaved.items() if item.kind == "frf" and each != self.spared]
        while sum(len(self._unsaved[each].payload) for each in frfs) > _MAX_UNSAVED_BYTES:
            del self._unsaved[frfs.pop(0)]
            self.shed += 1

    def _write(self, db: sqlite3.Connection) -> tuple[int, int, int]:
        count, size, shed = self._count, self._bytes, self.shed

        def delete(rows: Sequence[tuple[int, int]]) -> None:
            nonlocal count, size
            db.executemany("DELETE FROM messages WHERE id = ?", [row[:1] for row in rows])
            count, size = count - len(rows), size - sum(row[1] for row in rows)

        with db:
            for each in self._undeleted:
                delete(db.execute("SELECT id, size FROM messages WHERE fingerprint = ?", (each,)).fetchall())
            for each, (kind, payload) in self._unsaved.items():
                # `blobopen` would spare a copy, but a connection never forgets the blobs that it has opened.
                added = db.execute(
                    "INSERT OR IGNORE INTO messages VALUES (NULL, ?, ?, ?, ?)", (kind, each, len(payload), payload)
                )
                count, size = count + added.rowcount, size + added.rowcount * len(payload)
            oldest = "SELECT id, size FROM messages WHERE kind = 'frf' AND fingerprint != ? ORDER BY id LIMIT 1"
            while size > self._max_bytes and (rows := db.execute(oldest, (self.spared,)).fetchall()):
                delete(rows)
                shed += 1
            db.execute("INSERT OR REPLACE INTO state VALUES (0, ?, ?)", (shed, self.state))
        return count, size, shed

    def _try(self, work: Callable[[sqlite3.Connection], T]) -> T | None:
        for _ in range(2):
            try:
                return work(self._db or self._open())
            except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
                code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
                if code == sqlite3.SQLITE_BUSY:
                    raise InputError(
                        f"another agent is using {self._path}; stop it, or set another state_dir"
                    ) from None
                corrupt = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
                if isinstance(error, OSError) or code not in corrupt or not self._put_aside(error):
                    if self.trouble is None:
                        self.trouble = (
                            f"cannot write {self._path} ({error}), so messages wait in memory; free or repair the disk"
                        )
                        _log.error("%s", self.trouble)
                    return None
        return None

    def _open(self) -> sqlite3.Connection:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(self._path, timeout=1, check_same_thread=False)
        try:
            for pragma in ("locking_mode = EXCLUSIVE", "journal_mode = WAL", "synchronous = FULL", "cache_size = -500"):
                db.execute(f"PRAGMA {pragma}")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(
                    f"{self._path} has format {version}, and this fleetform reads up to {FORMAT}; upgrade it"
                )
            if not version:
                db.executescript(_SCHEMA)
            self._count, self._bytes = db.execute("SELECT count(*), coalesce(sum(size), 0) FROM messages").fetchone()
        except BaseException:
            db.close()
            raise
        self._db = db
        return db

    def _put_aside(self, error: Exception) -> bool:
        self.close()
        name = f"{self._path.name}.corrupt-{secrets.token_hex(4)}"
        try:
            for suffix in ("-wal", ""):
                if (file := self._path.with_name(self._path.name + suffix)).exists():
                    file.rename(file.with_name(name + suffix))
        except OSError:
            return False
        self.shed += self._count
        self._count = self._bytes = 0
        self.set_aside = f"the outbox was corrupt ({error}) and is set aside as {name}; check the disk"
        _log.error("%s", self.set_aside)
        return True
