"""The location and the log variance of the kept draws, at new rows."""

from collections.abc import Iterator

import numpy as np

from cpbart._data.rows import Rows
from cpbart._posterior.draws import Posterior
from cpbart._sampler.terms import Effect

# Over all the chains, an unknown cell takes this many values in turn.
_N_STAND_INS = 128


def evaluate(posterior: Posterior, rows: Rows, step: int = 1) -> dict[str, np.ndarray]:
    """The "mean" and perhaps the "variance", by (chain, draw, row), at every `step`-th draw."""
    n_chains, n_draws = posterior.shape
    draws = range(0, n_draws, step)
    shape = (n_chains, len(draws), len(rows))
    values = {name: np.empty(shape, np.float32) for name in posterior.forests}
    effects = _effects(posterior, rows)
    for chain in range(n_chains):
        outs = {name: out[chain] for name, out in values.items()}
        _fill(posterior, chain, draws, rows, effects, outs)

    # The mixture over the draws then averages over what an unknown cell might be.
    uncertain = np.flatnonzero(rows.has_unknown())
    if uncertain.size:
        own = rows.take(uncertain)
        for chain, part, stand_ins in _turns(own, n_chains, len(draws)):
            shape_of_part = (len(draws[part]), len(own))
            outs = {name: np.empty(shape_of_part, np.float32) for name in values}
            _fill(posterior, chain, draws[part], stand_ins, _effects(posterior, stand_ins), outs)
            for name, out in outs.items():
                values[name][chain, part][:, uncertain] = out
    return values


def _turns(rows: Rows, n_chains: int, n_draws: int) -> Iterator[tuple[int, slice, Rows]]:
    """Each chain's draws in runs, and for each run the rows with their unknown cells filled in."""
    n_runs = min(-(-_N_STAND_INS // n_chains), n_draws)
    for turn, filled in enumerate(rows.with_stand_ins(n_chains * n_runs)):
        chain, run = divmod(turn, n_runs)
        yield chain, slice(run * n_draws // n_runs, (run + 1) * n_draws // n_runs), filled


def _effects(posterior: Posterior, rows: Rows) -> dict[str, Effect]:
    return {name: effect for term in posterior.terms for name, effect in term.effects(rows).items()}


def _fill(
    posterior: Posterior,
    chain: int,
    draws: range,
    rows: Rows,
    effects: dict[str, Effect],
    outs: dict[str, np.ndarray],
) -> None:
    for name, out in outs.items():
        posterior.forests[name][chain].evaluate(rows.codes, out, draws.start, draws.step)
    chosen = (chain, slice(draws.start, draws.stop, draws.step))
    for name, effect in effects.items():
        records = posterior.records
        values = effect.values(records[name][chosen], records[f"{name}_scale"][chosen])
        if np.shape(values) != outs["mean"].shape or not np.isfinite(values).all():
            raise ValueError(f"The term {name!r} must give a finite value for each draw and row.")
        outs["mean"] += values
