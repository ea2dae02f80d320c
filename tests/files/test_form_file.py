import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from fleetform import InputError, load_form, save_form
from fleetform._files.form_file import decode_form, encode_form
from support.curves import blade_frf


@given(st.integers(0, 2**32 - 1), st.text())
def test_a_round_trip_changes_no_score(omgp_form, seed, note):
    rng = np.random.default_rng(seed)
    curves = tuple(replace(each, means=rng.normal(size=each.means.shape)) for each in omgp_form.model.curves)
    form = replace(
        omgp_form, model=replace(omgp_form.model, curves=curves), training=replace(omgp_form.training, notes=(note,))
    )
    again, frf = decode_form(encode_form(form)), blade_frf(seed % 4, rng)
    assert again.score(frf) == form.score(frf)
    assert again.describe() == form.describe()


@given(st.floats(0, 1, exclude_max=True))
def test_a_cut_off_form_is_refused(omgp_form, share):
    data = encode_form(omgp_form)
    with pytest.raises(InputError, match="cut off"):
        decode_form(data[: int(share * len(data))])


@given(st.integers(52, 5000), st.integers(1, 255))
def test_an_altered_form_is_refused(omgp_form, place, change):
    data = bytearray(encode_form(omgp_form))
    data[place] ^= change
    with pytest.raises(InputError, match="checksum"):
        decode_form(bytes(data))


def test_a_newer_format_asks_for_an_upgrade(omgp_form):
    data = encode_form(omgp_form)
    with pytest.raises(InputError, match="upgrade"):
        decode_form(data[:10] + b"\x63\x00" + data[12:])


def test_a_form_whose_parts_do_not_fit_is_refused_on_loading(omgp_form, tmp_path):
    curve = replace(omgp_form.model.curves[0], counts=np.ones((4, 3)))
    save_form(replace(omgp_form, model=replace(omgp_form.model, curves=(curve,))), tmp_path / "odd.form")
    with pytest.raises(InputError, match="do not fit together"):
        load_form(tmp_path / "odd.form")
