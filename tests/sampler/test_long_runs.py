import io
import signal
import subprocess
import sys
import threading
import warnings
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from sklearn.exceptions import ConvergenceWarning

from cpbart import CPBART
from cpbart._model import diagnostics
from cpbart._sampler import runner
from cpbart.copulas import Gaussian
from helpers import COPULAS, fit, table

X, Y = table("zeros")
short_runs = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def assert_same(first, second):
    assert_equal(first.posterior_, second.posterior_)
    assert_array_equal(first.feature_importances_, second.feature_importances_)
    assert_array_equal(first.predict(X[:20]), second.predict(X[:20]))


@pytest.fixture
def threads_always_pay(monkeypatch):
    monkeypatch.setattr(runner, "_MIN_THREADED_WORK", {"gaussian": 0, "other": 0})


@pytest.mark.usefixtures("threads_always_pay")
@pytest.mark.parametrize("copula", COPULAS)
def test_the_seed_alone_decides(copula, monkeypatch):
    alone = fit(X, Y, copula=copula, n_chains=3, n_jobs=1)
    monkeypatch.setattr(runner, "_SEGMENT_SECONDS", 0.003)
    assert_same(fit(X, Y, copula=copula, n_chains=3, n_jobs=2), alone)


@pytest.mark.slow
@short_runs
def test_chains_in_other_processes_give_the_same_draws():
    with joblib.parallel_config(backend="loky", n_jobs=2):
        remote = fit(X, Y, copula="student_t", sparse=True).resume(5)
    assert_same(remote, fit(X, Y, copula="student_t", sparse=True, n_draws=65))


@pytest.mark.parametrize("copula", COPULAS)
@short_runs
def test_resume_equals_one_longer_run(copula):
    settings = {"copula": copula, "thin": 2, "sparse": True}
    resumed = fit(X, Y, n_draws=13, **settings).resume(40).set_params(n_trees=1).resume(n_draws=7)
    longer = fit(X, Y, n_draws=60, **settings)
    assert_same(resumed, longer)
    assert resumed.diagnostics().acceptance == longer.diagnostics().acceptance


class Interruptible(Gaussian):
    stop_at = None

    def steps(self):
        def interrupt(chain):
            if chain.n_sweeps == Interruptible.stop_at:
                raise KeyboardInterrupt

        return [*super().steps(), interrupt]


def test_an_interrupted_resume_leaves_the_model_as_it_was(monkeypatch):
    model = fit(X, Y, copula=Interruptible())
    monkeypatch.setattr(Interruptible, "stop_at", 230)
    with pytest.raises(KeyboardInterrupt):
        model.resume(50)
    assert_same(model, fit(X, Y))
    monkeypatch.undo()
    assert_same(model.resume(50), fit(X, Y, n_draws=110))


ENDLESS_FIT = """
import signal, threading, numpy as np
from cpbart import CPBART
from cpbart.copulas import Gaussian

class Announcing(Gaussian):
    def steps(self):
        return [*super().steps(), lambda chain: print(flush=True) if chain.n_sweeps == 5 else None]

signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).random((20_000, 3))
model = CPBART(copula=Announcing(), n_burn=10**8, n_jobs={n_jobs})
try:
    model.fit(X, X.sum(axis=1))
except KeyboardInterrupt:
    for thread in set(threading.enumerate()) - {{threading.current_thread()}}:
        if "worker" in thread.name:
            thread.join()
    print("stopped", hasattr(model, "posterior_"))
"""


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_every_chain(n_jobs, tmp_path):
    command = [sys.executable, "-c", ENDLESS_FIT.format(n_jobs=n_jobs)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        output = process.stdout.read()
        watchdog.cancel()
    assert output.strip().endswith("stopped False")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "quiet_seconds", "shown"),
    [
        (Terminal, "auto", 0, True),
        (Terminal, "auto", 1e6, False),
        (Terminal, False, 0, False),
        (io.StringIO, "auto", 0, False),
        (io.StringIO, True, 1e6, True),
    ],
)
def test_progress_bar(stream, progress, quiet_seconds, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(runner, "_QUIET_SECONDS", quiet_seconds)
    fit(X, Y, progress=progress)
    assert "420/420" in sys.stderr.getvalue() if shown else not sys.stderr.getvalue()


def test_diagnostics_pass_a_good_run_and_advise_on_a_bad_one():
    model = CPBART(n_trees=20, n_draws=3000, random_state=0).fit(*table(n=100))
    good = model.diagnostics()
    assert {"c", "log_likelihood", "fitted[9]"} <= good.rhat.keys() == good.ess.keys()
    assert max(good.rhat.values()) < 1.05 and min(good.ess.values()) > 100
    assert good.acceptance.keys() == {"grow", "prune", "change", "c"}
    assert "Nothing to do" in str(good) and "R-hat" in repr(good)
    run = model._fitted.models[0]
    apart = replace(run, monitored=run.monitored + np.arange(4)[:, None, None])
    assert "Raise n_chains" in str(diagnostics.diagnose(model._fitted.with_models([apart])))
    assert "too few" in str(fit(X, Y, n_draws=2).diagnostics())
    assert "c" not in fit(X, Y, c=0.1, n_chains=1).diagnostics().rhat


def test_fit_warns_when_c_is_still_climbing_and_only_then():
    X, _ = table(n=3000)
    y = np.sin(3 * X[:, 0]) * X[:, 1]
    with pytest.warns(ConvergenceWarning, match="c is still climbing.*n_burn"):
        CPBART(n_burn=0, n_draws=100, n_chains=2, random_state=0).fit(X, y)
    with pytest.warns(ConvergenceWarning, match="exact copies"):
        CPBART(n_chains=2, weighting="counts", random_state=0).fit(
            *table(n=100), sample_weight=np.full(100, 2)
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(4):
            CPBART(n_trees=20, n_chains=1, random_state=seed).fit(*table(n=100, seed=seed))
    assert not caught


def test_under_a_variance_forest_the_likelihood_tells_of_an_unfinished_burn_in_and_c_does_not():
    X, _ = table(n=3000)
    model = CPBART(copula="heteroscedastic", n_burn=0, n_draws=100, n_chains=2, random_state=0)
    with pytest.warns(ConvergenceWarning, match="likelihood is still climbing.*n_burn"):
        model.fit(X, np.sin(3 * X[:, 0]) * X[:, 1])
    run = model._fitted.models[0]
    c_alone = {"c": np.tile(np.geomspace(0.1, 1, 100), (2, 1)), "log_likelihood": np.ones((2, 100))}
    undone = replace(run, posterior=replace(run.posterior, records=c_alone))
    assert diagnostics.unfinished_burn_in(model._fitted.with_models([undone])) is None


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_draws_export_to_arviz():
    import arviz
    import xarray

    model = fit(X, Y, copula="student_t")
    draws = model.to_arviz()
    assert type(draws) is xarray.Dataset
    assert_array_equal(draws["df"], model.posterior_["df"])
    assert float(arviz.rhat(draws)["c"]) == pytest.approx(model.diagnostics().rhat["c"])
    assert "df" in arviz.summary(draws).index


@pytest.mark.slow
@short_runs
def test_chains_and_predictions_on_a_dask_cluster():
    import dask.dataframe
    from distributed import Client, LocalCluster

    frame = pd.DataFrame(X, columns=list("abc")).assign(text=np.where(X[:, 0] > 0, "up", "down"))
    settings = {"copula": "heteroscedastic", "n_draws": 30}
    local = fit(frame, Y, **settings).resume(10)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            remote = fit(frame, Y, **settings).resume(10)
        assert any(client.run(lambda: "cpbart._sampler.algorithm" in sys.modules).values())
        assert_equal(remote.posterior_, local.posterior_)
        parts = dask.dataframe.from_pandas(frame.sort_values("a", ignore_index=True), npartitions=4)
        parts = parts[parts.a > 0]  # leaves a partition empty
        whole = parts.compute()
        assert_array_equal(remote.predict(parts).compute(), local.predict(whole))
        assert_array_equal(
            remote.predict_quantiles(parts, [0.1, 0.9]).compute(),
            local.predict_quantiles(whole, [0.1, 0.9]),
        )
        assert_array_equal(
            parts.map_partitions(remote.predict, meta=np.empty(0)).compute(), local.predict(whole)
        )
