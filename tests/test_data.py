"""The stored tables are complete, and are what today's code gives."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest

import diffcore as dc
from data import experiments
from data.compute import CURVES, FOLDER, SWEEPS
from tests.helpers import diffusive_time
from tests.reference import CASES

pytestmark = pytest.mark.filterwarnings("ignore::diffcore.ConvergenceWarning")


def stored(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def assert_close(a, a_error, b, b_error):
    assert (abs(np.array(a) - b) <= 4 * np.hypot(np.array(a_error), b_error) + 1e-9).all()


def test_every_figure_has_a_table_and_every_table_an_experiment():
    names = {*SWEEPS, *CURVES}
    assert names == {path.stem for path in FOLDER.glob("*.csv")}
    assert names >= {f"figure_{number:02}" for number in range(1, 19)}


@pytest.mark.parametrize("name", SWEEPS)
def test_sweep_is_complete(name, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "diffcore._sweeps.sweep.fulfil", lambda call, _: pytest.fail(f"No row for {call}")
    )
    table = dc.sweep(SWEEPS[name], path=shutil.copy(FOLDER / f"{name}.csv", tmp_path))
    assert len(table) == len(stored(name))


@pytest.mark.parametrize("name", experiments.SWEEPS)  # the later chapters check their own
def test_sweep_agrees_with_a_fresh_run(name, tmp_path):
    table = dc.sweep(SWEEPS[name], path=shutil.copy(FOLDER / f"{name}.csv", tmp_path))

    # The cheapest point of each model and method: its own step, but new noise and a shorter run.
    table["cost"] = [diffusive_time(model) for model, _ in SWEEPS[name]] / table.dt
    for index in table.groupby(["model", "flow", "method"]).cost.idxmin():
        row, (model, _) = table.loc[index], SWEEPS[name][index]
        run = {"dt": row["dt"], "t_final": 66 * diffusive_time(model), "n_particles": 128}
        est = dc.diffusivity(model, method=row.method, seed=10**6 + index, **run)
        errors = row[["K11_stderr", "K22_stderr"]].astype(float)
        assert_close(row[["K11", "K22"]], errors, est.K.diagonal()[:2], est.stderr.diagonal()[:2])


@pytest.mark.parametrize("name", ["figure_01", "figure_02", "figure_10", "figure_17"])
def test_paths_begin_as_stored(name):
    fresh, table = CURVES[name](t_final=20), stored(name)
    np.testing.assert_allclose(table[: len(fresh)], fresh, atol=1.1e-3)
    assert table.t.iloc[-1] == 1e4


@pytest.mark.parametrize("name", ["figure_13", "figure_15"])
def test_distances(name):
    job, table = CURVES[name], stored(name)
    fresh = job.func(job.args[0], seed=99, n_particles=200)
    assert_close(table.distance, table.distance_stderr, fresh.distance, fresh.distance_stderr)


def test_mean_stream_function():
    job = CURVES["figure_07"]
    fresh = partial(job.func, *job.args[:2])(seed=99, n_particles=500, t_final=1e4)
    both = (
        stored("figure_07").merge(fresh, on=["method", "start", "t"]).query("t in (20, 200, 1e4)")
    )
    assert len(both) == 12
    assert_close(both.psi_x, both.psi_stderr_x, both.psi_y, both.psi_stderr_y)


def test_running_estimates():
    job, table = CURVES["figure_06"], stored("figure_06")
    for model, options in job.args[0]:
        row = table[(table.dt == options["dt"]) & (table.t > 3000)].iloc[0]
        est = dc.diffusivity(model, **options | {"t_final": row.t, "n_particles": 512, "seed": 99})
        assert_close(row.K11, row.K11_stderr, est.K[0, 0], est.stderr[0, 0])


def test_cell_problems():
    table, models = stored("cell_problem"), CURVES["cell_problem"].args[0]
    assert table.sigma.tolist() == [model.sigma for model in models]
    known = {case.model: case.K11 for case in CASES.values()}
    assert dc.Passive(dc.taylor_green(), 0.01) in set(models) & set(known)
    for model, K11 in zip(models, table.K11, strict=True):
        if model in known:
            assert pytest.approx(known[model], rel=1e-6) == K11
        elif model.sigma >= 0.7 or (model.flow.name == "taylor_green" and model.sigma >= 0.1):
            assert pytest.approx(dc.cell_problem(model).K[0, 0], rel=1e-6) == K11
