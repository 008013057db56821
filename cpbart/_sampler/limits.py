"""Refusing at once a run that could not be finished."""

from cpbart._noise.noise import Noise, family_of
from cpbart._sampler.spec import ModelSpec
from cpbart._utils.memory import check_memory

MAX_ROWS = 2_000_000_000

# Estimates for trees of about six leaves, with room for the copy made when the draws are joined.
_BYTES_PER_TREE_DRAW = 70
_BYTES_PER_DRAW = 500
_BYTES_PER_TREE = 7000
_BYTES_PER_CHAIN_ROW = 50
# A term's columns are kept in double precision, and copied for it to learn from.
BYTES_PER_UNBINNED_CELL = 16


def chains_bytes(
    spec: ModelSpec,
    n_draws: int,
    n_rows: int,
    noise: Noise | None = None,
    n_coefficients: int = 0,
) -> float:
    """The memory of one model's chains and their draws, for one response."""
    prior = None if noise is None else family_of(noise).variance_prior
    trees = spec.n_trees + (prior.n_trees if prior else 0)
    chain = n_rows * (trees + _BYTES_PER_CHAIN_ROW) + trees * _BYTES_PER_TREE
    chain += n_draws * (trees * _BYTES_PER_TREE_DRAW + _BYTES_PER_DRAW + 8 * n_coefficients)
    return float(spec.n_chains) * chain


def check_run(needed: float, n_rows: int, n_columns: int, what: str = "The run") -> None:
    """`needed` is in bytes, beside the binned table."""
    if n_rows > MAX_ROWS:
        raise ValueError(f"X has {n_rows:,} rows; the limit is {MAX_ROWS:,}.")
    check_memory(
        2 * n_rows * n_columns + needed,
        f"{what} on {n_rows:,} rows and {n_columns:,} columns",
        "Lower n_draws, n_chains or n_trees, or use fewer rows or terms.",
    )
