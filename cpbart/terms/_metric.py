"""Learns the smooth term's kernel and warps, by climbing their evidence.

Each step of Adam's gradient descent sees one block of rows, so that it costs the same on any table.
Most blocks are a random row's neighbours, since only near rows can tell a rough process from noise.

On few rows the metrics and the warps can be fitted to the noise, and the intervals are then too
narrow. There they must beat a plain kernel, by more than chance would. It has no rough part, and
learns only its variances.
"""

from collections.abc import Callable
from functools import partial
from math import inf, log, sqrt

import numpy as np

from cpbart._utils.types import Constants, Floats, Positions
from cpbart.terms._evidence import N_SCORE_PIECES, Block, Parameters, evidence_loss, score_pieces
from cpbart.terms._warp import pieces, tamed, whitened

_BLOCK_ROWS = 300  # a step costs the cube of this; 500 gained 0.3% of the CRPS in thrice the time
_PILOT_BLOCK_ROWS = 200  # the short runs of a stack need only rank its models
_MIN_STEPS, _MAX_STEPS, _ROWS_PER_STEP = 40, 120, 30  # so that a row is seen about ten times
_SCATTERED_EVERY = 4  # steps; such a block is a random sample, which shows the long range
_MEMORY, _LONG_MEMORY = 0.8, 0.95  # Adam's, shortened for so few steps


# The precisions of normal priors about the start, and Adam's longest steps. They were tuned on
# twenty tables. A column may all but vanish, while T and the warps are held in.
_PRECISIONS = (0.1, 0.2, 30.0, 0.2, 20.0, 4.0)
_RATES = (0.44, 0.22, 0.066, 0.22, 0.11, 0.066)
# The plain kernel's variances start with half of z as noise, and a few long steps settle them.
_PLAIN_START, _PLAIN_RATES, _PLAIN_STEPS = (-2, -16, -2, -4, -0.7), (0.8, 0, 0.8, 0.8, 0.8), 12
_FEW_ROWS = 3 * _BLOCK_ROWS  # on more, what chance gains is small beside the rows
#: On no more, every step sees half the rows, and a second search would find the same kernel.
MAX_ROWS_OF_ONE_KERNEL = 2 * _BLOCK_ROWS
#: What `learn_kernel` gives.
KERNEL_CONSTANTS = ("smooth_metric", "rough_metric", "variances", "slopes", "optimism")


def _start(n_pieces: int, p: int) -> Parameters:
    """Two typical rows are one smooth length apart, and four or five rough ones."""
    lengths = np.full(p, -0.5 * log(2 * p))
    variances = np.array([-0.5, -2.5, -2, -4, -2])
    zeros = (np.zeros((n_pieces, p)), np.zeros(N_SCORE_PIECES))
    return Parameters(variances, lengths, np.zeros((p, p)), lengths + 1.5, *zeros)


def learn_kernel(
    warps: Constants,
    standardised: Floats,
    z: Floats,
    weights: Floats,
    rng: np.random.Generator,
    *,
    is_pilot: bool = False,
) -> Constants:
    """The `Kernel`, and the slopes of the columns' pieces, which the `warps` still lack.

    The rows must come in random order. A gain of G by chance understates a variance by the factor
    exp(2 G / n), which is the "optimism".
    """
    x = tamed(warps, standardised)
    scores = score_pieces((z - z.mean()) / (z.std() or 1))
    table = Block(pieces(x, warps["cuts"]), whitened(warps, standardised), *scores, weights)
    n_rows, p = x.shape
    n_steps = int(np.clip(n_rows // _ROWS_PER_STEP, _MIN_STEPS, _MAX_STEPS))
    start = _start(len(warps["cuts"]) - 1, p)
    rates = Parameters(*(np.array(rate * sqrt(_MIN_STEPS / n_steps)) for rate in _RATES))
    # A row of T then moves as far in any number of columns.
    rates = rates._replace(mixing=rates.mixing / sqrt(p))
    next_rows = partial(_next_rows, x, _PILOT_BLOCK_ROWS if is_pilot else _BLOCK_ROWS, rng)
    found = _descend(start, rates, n_steps, table, next_rows)

    by_chance = _gain_by_chance(x)
    if n_rows <= _FEW_ROWS:
        start = start._replace(variances=np.array(_PLAIN_START))
        held = Parameters(*np.zeros(len(rates)))
        rates = held._replace(variances=np.array(_PLAIN_RATES), score_slopes=2 * rates.score_slopes)
        plain = _descend(start, rates, _PLAIN_STEPS, table, next_rows)
        gain = _whole_loss(plain, table) - _whole_loss(found, table)
        if gain <= by_chance:
            found, by_chance = plain, 0
    optimism = np.exp(np.minimum(2 * by_chance / n_rows, 1))  # past e it is no small correction
    return vars(found.kernel()) | {"slopes": np.exp(found.slopes), "optimism": optimism}


def _whole_loss(at: Parameters, table: Block) -> float:
    n_rows = len(table.weights)
    blocks = np.array_split(np.arange(n_rows), -(-n_rows // _BLOCK_ROWS))
    try:
        return sum(evidence_loss(at, table.take(rows))[0] for rows in blocks)
    except np.linalg.LinAlgError:  # only a kernel that leaves almost no noise, and so fits well
        return -inf


def _gain_by_chance(x: Floats) -> float:
    """About the most that the search adds to the log evidence, where a line is all there is.

    It was fitted to simulations of 30 to 600 rows and 1 to 60 columns. Collinear ones count as few.
    """
    q = np.minimum(np.linalg.svd(x - x.mean(axis=0), compute_uv=False) ** 2 / len(x), 1).sum()
    return 3 + 1.5 * q + q**2 / 30


def _descend(
    start: Parameters,
    rates: Parameters,
    n_steps: int,
    table: Block,
    next_rows: Callable[[Parameters, int], Positions],
) -> Parameters:
    """Adam's steps down the loss of one block after another, under a prior about the start."""
    n_rows = len(table.weights)
    at = Parameters(*(own.copy() for own in start))
    means, squares = ([np.zeros_like(own) for own in at] for _ in range(2))
    for step in range(1, n_steps + 1):
        rows = next_rows(at, step)
        try:
            of_block = evidence_loss(at, table.take(rows))[1]
        except np.linalg.LinAlgError:  # with almost no noise, rounding may cost C its rank
            at.variances[-1] += 1
            continue
        pace = min(1, 2 * (1 - (step - 1) / n_steps))  # the second half settles down
        for k, own in enumerate(at):
            gradient = of_block[k] / len(rows) + _PRECISIONS[k] * (own - start[k]) / n_rows
            # T's entries share their size of step, or those with no signal would wander as far.
            square = np.mean(gradient**2) if own is at.mixing else gradient**2
            means[k] += (1 - _MEMORY) * (gradient - means[k])
            squares[k] += (1 - _LONG_MEMORY) * (square - squares[k])
            size = np.sqrt(squares[k] / (1 - _LONG_MEMORY**step)) + 1e-9
            own -= pace * rates[k] * means[k] / (1 - _MEMORY**step) / size
    return at


def _next_rows(
    x: Floats, size: int, rng: np.random.Generator, at: Parameters, step: int
) -> Positions:
    if len(x) <= size:
        return np.arange(len(x))
    if step % _SCATTERED_EVERY == 1:
        return rng.choice(len(x), size, replace=False)
    gaps = (x - x[rng.integers(len(x))]) @ at.kernel().smooth_metric
    return np.argpartition(np.einsum("ij,ij->i", gaps, gaps), size)[:size]
