"""Refusing at once a run that could not be finished."""

from cpbart._noise.noise import Noise, family_of
from cpbart._sampler.settings import Settings
from cpbart._utils.memory import check_memory

MAX_ROWS = 2_000_000_000

# Estimates for trees of about six leaves, with room for the copy made when the draws are joined.
_BYTES_PER_TREE_DRAW = 70
_BYTES_PER_DRAW = 500
_BYTES_PER_TREE = 7000
_BYTES_PER_CHAIN_ROW = 50


def check_run(
    settings: Settings,
    n_draws: int,
    n_rows: int,
    n_columns: int,
    noise: Noise | None = None,
    n_coefficients: int = 0,
) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(f"X has {n_rows:,} rows; the limit is {MAX_ROWS:,}.")
    prior = None if noise is None else family_of(noise).variance_prior
    trees = settings.n_trees + (prior.n_trees if prior else 0)
    chain = n_rows * (trees + _BYTES_PER_CHAIN_ROW) + trees * _BYTES_PER_TREE
    chain += n_draws * (trees * _BYTES_PER_TREE_DRAW + _BYTES_PER_DRAW + 8 * n_coefficients)
    check_memory(
        2 * n_rows * n_columns + settings.n_chains * chain,
        f"A run of n_chains={settings.n_chains}, n_draws={n_draws:,} and {trees:,} trees on X's "
        f"{n_rows:,} rows and {n_columns:,} columns",
        "Lower one of them.",
    )
