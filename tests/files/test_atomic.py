"""A power cut can't be staged, so these tests watch what reaches the disk, and in which order."""

import errno
import os
import stat

from fleetform._files.atomic import write_file


def test_the_data_is_synced_before_the_rename_and_the_folder_after_it(tmp_path, monkeypatch):
    path, synced = tmp_path / "form", []
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, path.read_bytes())))
    write_file(path, b"new")
    assert synced == [(path.stat().st_ino, b"old"), (tmp_path.stat().st_ino, b"new")]


def test_a_mount_that_cannot_sync_a_folder_is_still_written_to(tmp_path, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    write_file(tmp_path / "form", b"new")
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"form": b"new"}
