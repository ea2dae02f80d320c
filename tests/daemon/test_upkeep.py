"""Warnings of certificates and disks."""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from fleetform._messages.broker import BrokerConfig
from fleetform._upkeep import DiskWatch, Upkeep, certificate_warnings, validities

NOW, DAY, GIB = datetime(2030, 1, 1, tzinfo=UTC), timedelta(days=1), 2**30


def pem(end, start=datetime(1970, 1, 1, tzinfo=UTC)):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=a")
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, start, end)
    return draft.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def warnings(folder, own=b"", authorities=b""):
    (folder / "tls.crt").write_bytes(own)
    (folder / "ca.crt").write_bytes(authorities)
    return certificate_warnings(BrokerConfig(certificate=folder / "tls.crt", ca=folder / "ca.crt"), NOW)


@pytest.mark.parametrize("year", [1999, 2049, 2050, 9999])  # X.509 writes the century only from 2050 on
def test_dates_are_read_as_another_library_wrote_them(tmp_path, year):
    (tmp_path / "a.crt").write_bytes(pem(end := datetime(year, 12, 31, 23, 59, 58, tzinfo=UTC)))
    [found] = validities(tmp_path / "a.crt")
    assert (found.start.year, found.end) == (1970, end)


def test_a_certificate_is_warned_of_ninety_days_ahead(tmp_path):
    assert not warnings(tmp_path, pem(NOW + 91 * DAY), pem(NOW + 91 * DAY))
    found = warnings(tmp_path, pem(NOW + 89 * DAY), pem(NOW - DAY))
    assert "tls.crt expires on 2030-03-31, in 89 day(s)" in found["certificate"]
    assert "ca.crt expired on 2029-12-31" in found["authority"]


def test_a_short_lived_certificate_is_warned_of_in_its_last_quarter(tmp_path):
    assert not warnings(tmp_path, pem(NOW + 11 * DAY, NOW - 29 * DAY))
    assert warnings(tmp_path, pem(NOW + 9 * DAY, NOW - 31 * DAY))


def test_a_chain_ends_with_its_first_and_a_bundle_with_its_last(tmp_path):
    both = pem(NOW + 1000 * DAY) + pem(NOW + DAY)
    assert set(warnings(tmp_path, both, both)) == {"certificate"}


def test_a_damaged_or_missing_file_is_left_to_the_connection_to_report(tmp_path):
    lines = pem(NOW).splitlines(keepends=True)
    assert not warnings(tmp_path, b"".join([*lines[:2], lines[-1]]), b"\xff")
    assert not certificate_warnings(BrokerConfig(certificate=tmp_path / "gone"), NOW)


def disk_warning(monkeypatch, folder, total_gib, free_gib_by_hour):
    watch = DiskWatch(folder / "not made yet")
    for hour, free_gib in enumerate(free_gib_by_hour):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free_gib * GIB: (total_gib * GIB, 0, free))
        warning = watch.warning(3600.0 * hour)
    return warning


@pytest.mark.parametrize(("total", "free", "warned"), [(32, 3, True), (32, 4, False), (999, 4, True), (999, 6, False)])
def test_a_disk_is_low_under_both_a_tenth_and_five_gibibytes(monkeypatch, tmp_path, total, free, warned):
    assert ("is nearly full" in (disk_warning(monkeypatch, tmp_path, total, [free]) or "")) == warned


def test_a_steady_loss_is_warned_of_a_month_ahead_and_one_large_file_is_not(monkeypatch, tmp_path):
    def after_two_days(free_gib):
        return disk_warning(monkeypatch, tmp_path, 100, map(free_gib, range(49)))

    assert "will be full in about 25 day(s)" in after_two_days(lambda hour: 53 - hour / 12)
    assert not after_two_days(lambda hour: 53 - hour / 24)
    assert not after_two_days(lambda hour: 90 if hour < 40 else 20)


def test_a_warning_is_logged_once_however_often_it_is_asked_for(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (GIB, 0, 2**20))
    upkeep = Upkeep(BrokerConfig(tls=False), tmp_path)
    for _ in range(3):
        upkeep.look_again_soon()
        assert "with 1 MiB free" in upkeep.warnings()[0]
    assert len(caplog.records) == 1
