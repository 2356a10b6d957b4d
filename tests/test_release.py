"""A program written against any release keeps working, and its files keep opening."""

import json
import platform
import shutil

import numpy as np
import pandas as pd
import pytest

import diffcore as dc
from tests import release
from tests.helpers import read_exactly

pytestmark = pytest.mark.filterwarnings("ignore::diffcore.ConvergenceWarning")
NONE_FOR_OLD = {("cell_problem", "rtol")}


@pytest.fixture(params=release.RELEASES)
def old(request):
    return release.RELEASES[request.param]


def pinned(old, name):
    return json.loads((old.folder / f"{name}.json").read_text())


def test_names_and_fields_remain(old):
    then, now = pinned(old, "interface"), release.interface()
    assert set(then["names"]) <= set(now["names"])
    for name, attributes in then["attributes"].items():
        assert set(attributes) <= set(now["attributes"][name]), name


def test_every_old_call_still_binds(old):
    now = release.interface()["arguments"]
    for name, then in pinned(old, "interface")["arguments"].items():
        today = {argument: (place, *rest) for place, (argument, *rest) in enumerate(now[name])}
        for place, (argument, kind, default) in enumerate(then):
            new_place, new_kind, new_default = today.pop(argument)
            assert new_kind == kind, (name, argument)
            assert new_place == place or kind in ("KEYWORD_ONLY", "VAR_KEYWORD"), (name, argument)
            # A required one may gain a default, and None may stand for the old one.
            assert default in (new_default, None) or (name, argument) in NONE_FOR_OLD, (
                name,
                argument,
            )
        assert all(default is not None for _, _, default in today.values()), name


def test_the_cell_problem_still_solves_to_its_old_default():
    model = dc.Passive(dc.taylor_green(), 0.1)
    np.testing.assert_array_equal(dc.cell_problem(model).K, dc.cell_problem(model, rtol=1e-8).K)


def test_named_methods_keep_their_bits(old):
    # Other systems round exp, sin and ndtri differently, and those set up each run.
    rtol = 0 if (platform.system(), platform.machine()) == ("Linux", "x86_64") else 1e-7
    now = release.runs(old.methods)
    for name, then in pinned(old, "runs").items():
        values = ([float.fromhex(word) for word in text.split()] for text in (now[name], then))
        np.testing.assert_allclose(*values, rtol=rtol, atol=0, err_msg=name)


def test_its_sweep_resumes_without_computing(old, tmp_path, computed, monkeypatch):
    monkeypatch.setattr("diffcore._search.driver.VERSION", old.search_version)
    path = shutil.copy(old.folder / "sweep.csv", tmp_path)
    table = dc.sweep(old.given + old.searched, path=path)
    assert not computed
    assert (tmp_path / "sweep.csv").read_bytes() == (old.folder / "sweep.csv").read_bytes()
    stored = read_exactly(path).drop(columns="x0")
    pd.testing.assert_frame_equal(table[stored.columns], stored, check_exact=True)


def test_its_rows_with_given_settings_resume_under_any_search(old, tmp_path, computed):
    dc.sweep(old.given, path=shutil.copy(old.folder / "sweep.csv", tmp_path))
    assert not computed
