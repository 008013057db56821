"""A fit from a Dask frame, beside the same fit from the frame that pandas holds."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from cpbart import CPBART, CPBARTClassifier, JointCPBART
from cpbart._data import partitioned
from cpbart.marginals import GLM
from cpbart.terms import Forest, Groups, Linear, Monotone
from helpers import fit, table

X, Y = table(n=240)
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"]).assign(
    gaps=np.where(np.arange(240) < 70, np.nan, X[:, 0].round(1)),
    count=pd.array([None, *RNG.poisson(3, 239)], "Int64"),
    flag=X[:, 1] > 0,
    day=pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(RNG.integers(0, 99, 240), "D"),
    word=[None] * 65 + RNG.choice(["north", "south", "east"], 175).tolist(),
    price=[f"${value:,.2f}" for value in 2000 * RNG.random(240)],
    shop=pd.Categorical(np.arange(240) // 30),
    grade=pd.Categorical(RNG.choice(["low", "top"], 240), ["top", "mid", "low"], ordered=True),
    years=RNG.uniform(0.5, 2, 240),
)
WEIGHTS = RNG.uniform(0.5, 2, 240) * (np.arange(240) % 7 > 0)
TINY = {"n_burn": 12, "n_draws": 6, "n_chains": 1}
CASES = {
    "plain": (Y, {}),
    "auto": (Y, {"copula": "auto"}),
    "terms": (
        Y,
        {"terms": [Groups("shop"), Monotone("a"), Forest("flag"), Linear(["b", "price"])]},
    ),
    "exposure": (np.exp(Y).round(), {"marginal": GLM("poisson", columns=["a"], exposure="years")}),
    "classes": (np.digitize(Y, [0, 0.7]), {"estimator": CPBARTClassifier}),
    "joint": (np.c_[Y, Y * X[:, 2]], {"estimator": JointCPBART}),
}


def parts(values, n=4):
    frame = (
        values if hasattr(values, "iloc") else (pd.Series, pd.DataFrame)[values.ndim - 1](values)
    )
    return dd.from_pandas(frame, npartitions=n)


def bins_of(model):
    return model._model.binner.columns


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize("case", CASES)
def test_a_small_frame_gives_the_fit_that_it_does_in_memory(case, weights, tmp_path):
    y, settings = CASES[case]
    here = fit(FRAME, y, weights, **TINY, **settings)
    lazy_weights = None if weights is None else parts(weights, 3)
    there = fit(parts(FRAME), parts(y, 5), lazy_weights, **TINY, **settings)
    assert there.columns_ == here.columns_
    there.save(tmp_path / "model", training_data=True)
    loaded = type(there).load(tmp_path / "model").resume(2)
    predict = "predict_proba" if case == "classes" else "predict"
    expected = getattr(here.resume(2), predict)(FRAME)
    assert_allclose(getattr(loaded, predict)(parts(FRAME)).compute(), expected, 1e-3, 1e-3)


def test_files_with_categories_of_their_own_and_an_empty_one(tmp_path):
    frame = FRAME.drop(columns="grade").assign(shop=FRAME.shop.astype(str), y=Y)
    for k, rows in enumerate((slice(0, 60), slice(0, 0), slice(60, 240))):
        own = frame[rows].astype({"shop": "category", "word": "string"})
        own.to_parquet(tmp_path / f"{k}.parquet", index=False)
    lazy = dd.read_parquet(tmp_path)
    whole = lazy.compute()
    there, here = (fit(own.drop(columns="y"), own.y, **TINY) for own in (lazy, whole))
    assert_equal(there.posterior_, here.posterior_)


def test_batches_of_partitions_give_the_same_fit(monkeypatch):
    settings = {**TINY, "terms": [Linear(["b"])]}
    at_once = fit(parts(FRAME, 11), Y, WEIGHTS, **settings)
    monkeypatch.setattr(partitioned, "_BYTES_IN_BATCH", 500)
    assert_equal(fit(parts(FRAME, 11), Y, WEIGHTS, **settings).posterior_, at_once.posterior_)


def test_a_sketch_gives_even_bins_and_keeps_rare_values_and_sentinels():
    n = 100_000
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"sorted": np.sort(rng.lognormal(size=n)), "rare": np.zeros(n)})
    frame = frame.assign(coded=rng.random(n), stamp=2**60 + rng.permutation(n))
    frame.loc[77_777, ["sorted", "rare", "coded"]] = np.nan, 1, -99_999
    weights = 1 + 3 * (np.arange(n) < 9000)
    settings = {**TINY, "n_burn": 0, "n_draws": 1, "weighting": "counts"}
    model = fit(parts(frame, 7), rng.random(n), weights, **settings)
    skewed, rare, coded, stamp = bins_of(model)
    below = np.cumsum(weights)[np.searchsorted(frame["sorted"].ffill(), skewed.edges)]
    assert np.abs(below / weights.sum() - np.arange(1, 255) / 255).max() < 1 / 255 / 4
    assert (skewed.extent.least, skewed.extent.most) == tuple(frame["sorted"].agg(["min", "max"]))
    assert skewed.shares[0] == pytest.approx(1 / weights.sum())
    assert_array_equal(rare.edges, [0.5])
    assert -99_999 < coded.edges[0] < 0
    assert stamp.extent.most - stamp.extent.least == n - 1


def test_only_bytes_come_back_from_the_partitions(monkeypatch):
    """A task's result is all that a cluster would send."""
    frame = pd.DataFrame(np.random.default_rng(0).random((200_000, 20))).add_prefix("x")
    sent = []
    compute = dask.compute

    def counted(*tasks):
        results = compute(*tasks)
        sent.append(len(pickle.dumps(results)))
        return results

    monkeypatch.setattr(dask, "compute", counted)
    monkeypatch.setattr(partitioned, "_gathered", lambda *_: pytest.fail("A column was gathered."))
    fit(parts(frame), frame.x0.to_numpy(), n_burn=0, n_draws=1, n_chains=1)
    assert frame.size < sum(sent) < 0.4 * 8 * frame.size


def test_a_term_that_would_gather_too_much_refuses_by_name(monkeypatch):
    monkeypatch.setattr(partitioned, "MAX_UNBINNED_CELLS", 500)
    with pytest.raises(ValueError, match=r"The term Smooth needs 12 column.*terms=\[\]"):
        fit(parts(FRAME), Y, copula="auto")
    assert len(fit(parts(FRAME), Y, copula="auto", terms=[], **TINY).models_["weight"]) == 4
    assert "shop" in fit(parts(FRAME), Y, terms=[Groups("shop")], **TINY).posterior_
    assert "linear" not in fit(parts(FRAME), Y > 0, estimator=CPBARTClassifier, **TINY).posterior_


def test_rows_in_another_order_are_refused():
    backwards = dd.from_pandas(pd.Series(Y)[::-1], npartitions=2, sort=False)
    with pytest.raises(ValueError, match="X and y have the same index, but in another order"):
        fit(parts(FRAME), backwards)
    with pytest.raises(ValueError, match=r"another order.*Take both from one frame"):
        fit(parts(FRAME), pd.Series(Y)[::-1])
    restless = parts(FRAME).map_partitions(lambda part: part.sample(frac=1), meta=parts(FRAME))
    with pytest.raises(ValueError, match="X gave other rows when it was read again"):
        fit(restless, Y)
    assert fit(restless.persist(), Y, **TINY).n_features_in_ == 12


@pytest.mark.parametrize("method", ["disk", "tasks", "p2p"])
def test_a_frame_that_dask_shuffles_is_refused_until_it_is_persisted(method):
    """Two reads of it may differ in their order, and not in their index."""
    left, right = (parts(own.reset_index()) for own in (FRAME[["a", "b"]], pd.DataFrame({"y": Y})))
    with dask.config.set({"dataframe.shuffle.method": method}):
        merged = left.merge(right, on="index", broadcast=False)
        for X, y, name in ((merged[["a"]], Y, "X"), (parts(FRAME), merged.y, "y")):
            with pytest.raises(ValueError, match=f"^{name} comes from a Dask merge.*persist"):
                fit(X, y)
    if method != "p2p":  # which needs a cluster
        with pytest.warns(UserWarning, match=r"^y comes from a Dask merge"):
            fit(FRAME, merged.y, **TINY)
        merged = merged.persist()
        whole = merged.compute()
        found, expected = (fit(own[["a", "b"]], own.y, **TINY) for own in (merged, whole))
        assert_array_equal(found.posterior_["c"], expected.posterior_["c"])


def test_bad_frames_are_named():
    with pytest.raises(ValueError, match=r"got a series.*to_frame"):
        CPBART().fit(parts(FRAME).a, Y)
    with pytest.raises(ValueError, match="not a column's name; got 'a'"):
        CPBART().fit(parts(FRAME), "a")
    with pytest.raises(TypeError, match="X is a lazy frame"):
        fit(FRAME, Y, **TINY).predict_dist(parts(FRAME))
    with pytest.raises(ValueError, match="X has no rows"):
        CPBART().fit(parts(FRAME).query("a > 5"), [])
    with pytest.raises(ValueError, match="X has 240 rows and y has 100"):
        CPBART().fit(parts(FRAME), parts(Y[:100]))
    with dask.config.set({"dataframe.convert-string": False}):
        lists = parts(FRAME.assign(tags=[[1]] * 240))
        with pytest.raises(TypeError, match="column 'tags' of X"):
            CPBART().fit(lists, Y)
