"""Whether the data go against the shape that a term gives to a column of its own.

No forest sees such a column, so the trees cannot mend that shape.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from cpbart._data.binner import Binner
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Rows
from cpbart._model.column_misfit import CENTRE, CENTRE_GAPS, Residuals, Sign, moving_centres
from cpbart._model.made_up_rows import with_column_at
from cpbart._model.response_fit import ResponseFit
from cpbart._predictive.posterior import Posterior, evaluate
from cpbart._response.row_transport import RowTransport
from cpbart._utils.checks import warn
from cpbart._utils.parallel import one_blas_thread
from cpbart._utils.types import Floats
from cpbart.marginals import GLM
from cpbart.terms import Forest, Monotone, Term

# Of a trend in the residuals. Chance gives a larger score once in a thousand.
_LEAST_SCORE = -float(ndtri(1e-3))
_BAD_CORRELATION = 0.1  # of the residuals with the column; less hardly moves a prediction
_ROWS_PER_COLUMN = 5  # of the others that are regressed out; more would fit the column by chance
# A row with over half of the column's sum of squares outweighs all the others in its slope.
_MAX_LEVERAGE, _MIN_ROWS = 0.5, 20
_MIN_SHIFT_RATIO = 2  # between the rows' shifts of the score, for one ratio of rates
# In standard deviations of the noise. On counts that are alike, less gives nearly the GLM's ratio.
_SMALL_SHIFT = 0.5
_N_DRAWS = 25  # of each chain; enough for the standard deviation of a shift


def warn_of_far_times(terms: Sequence[Term], binner: Binner, rows: Rows) -> None:
    times = {own.times for own in terms if isinstance(own, Forest) and own.times is not None}
    for k in sorted({binner.labels.find(label, "times") for label in times}):
        bins, values = binner.columns[k], rows.numbers[k][np.isfinite(rows.numbers[k])]
        if not isinstance(bins, NumberBins) or len(bins.edges) < 2 or len(values) < _MIN_ROWS:
            continue
        squares = np.square((scaled := values / np.abs(values).max()) - scaled.mean())
        if squares.max() > _MAX_LEVERAGE * squares.sum():
            warn(
                f"One row, where {binner.labels.shown[k]!r} is "
                f"{bins.describe(values[squares.argmax()])}, counts for more in the slope of the "
                "Forest than all the others do. Check that cell. If the column has a long tail, "
                "use its log."
            )


def signs_against_constraints(
    residuals: Residuals, rows: Rows, binner: Binner, reserved: Mapping[int, Term]
) -> Iterator[Sign]:
    """A score test of a trend in the direction that `Monotone` forbids.

    The trees take what they can of such a trend through the other columns. So the test looks along
    that part of the column's ranks which those do not explain.
    """
    for k, term in reserved.items():
        if not isinstance(term, Monotone):
            continue
        information = residuals.information[CENTRE] * (rows.codes[k] > 0)
        if not information.any():
            continue
        others = [j for j, bins in enumerate(binner.columns) if j != k and not bins.is_set]
        if len(others) * _ROWS_PER_COLUMN > len(rows):
            others = []
        ranks = rankdata(rows.codes[[k, *others]], axis=1).T / len(rows)
        direction = _less_fit(ranks[:, 0], ranks[:, 1:], information)
        forbidden = -direction if term.increasing else direction
        variance = max(float(information @ direction**2), 1e-12)
        score = float(residuals.means[CENTRE] @ forbidden / np.sqrt(variance))
        if score > _LEAST_SCORE:
            correlation = score / np.sqrt(max(information.sum(), 1))
            yield _against(term, binner.labels.shown[k], correlation / _BAD_CORRELATION)


def _less_fit(values: Floats, columns: Floats, weights: Floats) -> Floats:
    """What weighted least squares leaves of them; 0 in a row of no weight."""
    design = np.c_[np.ones(len(values)), columns]
    roots = np.sqrt(weights.clip(0))
    with one_blas_thread():
        slopes = np.linalg.lstsq(roots[:, None] * design, roots * values)[0]
        return (values - design @ slopes) * (roots > 0)


def _against(term: Monotone, name: str, size: float) -> Sign:
    text = f"y does not only {'rise' if term.increasing else 'fall'} with {name!r}"
    return Sign(text, size, "Check the argument increasing of Monotone, or leave the term out.")


def reserved_columns(fit: ResponseFit) -> dict[int, Term]:
    """Each with the term that has it."""
    terms = fit.models[0].posterior.terms
    return {k: bound.term for bound in terms for k in bound.columns.reserved}


def signs_along_reserved(
    residuals: Residuals, rows: Rows, binner: Binner, fit: ResponseFit
) -> Iterator[Sign]:
    reserved = reserved_columns(fit)
    columns = [k for k in reserved if k in rows.numbers and not binner.columns[k].is_set]
    yield from signs_against_constraints(residuals, rows, binner, reserved)
    for k, gap in moving_centres(residuals, rows, columns):
        name, term, size = binner.labels.shown[k], reserved[k], gap / CENTRE_GAPS[1]
        if isinstance(term, Monotone):
            yield _against(term, name, size)
        else:
            remedy = f"For a curve, add the term Smooth([{name if binner.labels.texts else k!r}])."
            yield Sign(f"the residuals bend along {name!r}, which no forest sees", size, remedy)
    if columns:
        yield from _signs_beside_counts(rows, binner, fit)


def _signs_beside_counts(rows: Rows, binner: Binner, fit: ResponseFit) -> Iterator[Sign]:
    """A term shifts the scores of the counts, which is near a ratio of rates only for a small step.

    Even that ratio is larger for a small count than for a large one. The trees hide both faults
    from the residuals but do not mend them, so the effect itself is judged.
    """
    transport = fit.transport
    if not (isinstance(transport, RowTransport) and isinstance(transport.marginal, GLM)):
        return
    if transport.marginal.family not in ("poisson", "negative_binomial"):
        return
    low, high = np.quantile(transport.at(rows).scores_per_eta(), [0.05, 0.95])
    least_shift = 0 if high > _MIN_SHIFT_RATIO * low else _SMALL_SHIFT
    for k, term in reserved_columns(fit).items():
        if k in transport.columns.own or k not in rows.numbers:
            continue
        shifts = _shifts_along(k, rows, binner, fit.models[0].posterior)
        if abs(shifts.mean()) > max(_LEAST_SCORE * shifts.std(), least_shift):
            text = (
                f"{type(term).__name__} gives {binner.labels.shown[k]!r} a ratio of rates that may "
                "be wrong, since it shifts the scores of the counts and does not multiply the rates"
            )
            remedy = "Name the column among the GLM's columns too, so that it has the ratio."
            if isinstance(term, Monotone):
                remedy = "Leave out Monotone, so that the GLM has the column."
            yield Sign(text, np.inf, remedy)  # whatever else the residuals show follows from it


def _shifts_along(column: int, rows: Rows, binner: Binner, posterior: Posterior) -> Floats:
    """Of the rows' mean location, by draw, as the column goes from a low value to a high one."""
    values = rows.numbers[column][np.isfinite(rows.numbers[column])]
    if not values.size:
        return np.zeros(1)
    ends = np.quantile(values, [0.05, 0.95], method="nearest")
    if ends[0] == ends[1]:  # a rare level
        ends = np.array([values.min(), values.max()])
    step = max(posterior.shape[1] // _N_DRAWS, 1)
    before, after = (
        evaluate(posterior, with_column_at(rows, binner, column, end), step)[0] for end in ends
    )
    return (after - before).mean(axis=2, dtype=float).ravel()
