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
from cpbart._model.response_fit import ResponseFit
from cpbart._model.term_curves import average_slopes, has_times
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
_MIN_SHIFT_RATIO = 2  # between rows, for one ratio of rates; a gamma or a normal GLM has about 1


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
        score, size = _score_along(forbidden, residuals, information)
        if score > _LEAST_SCORE:
            yield _against(term, binner.labels.shown[k], size)


def _less_fit(values: Floats, columns: Floats, weights: Floats) -> Floats:
    """What weighted least squares leaves of them; 0 in a row of no weight."""
    design = np.c_[np.ones(len(values)), columns]
    roots = np.sqrt(weights.clip(0))
    with one_blas_thread():
        slopes = np.linalg.lstsq(roots[:, None] * design, roots * values)[0]
        return (values - design @ slopes) * (roots > 0)


def _score_along(
    direction: Floats, residuals: Residuals, information: Floats
) -> tuple[float, float]:
    """The residuals' trend, in standard errors and as the size of a `Sign`."""
    variance = max(float(information @ direction**2), 1e-12)
    score = float(residuals.means[CENTRE] @ direction / np.sqrt(variance))
    return score, score / np.sqrt(max(information.sum(), 1)) / _BAD_CORRELATION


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
        yield from _signs_beside_counts(residuals, rows, binner, fit)


def _signs_beside_counts(
    residuals: Residuals, rows: Rows, binner: Binner, fit: ResponseFit
) -> Iterator[Sign]:
    """A term shifts all the rows' scores alike, but one ratio of rates shifts a large count more.

    For `Monotone`, a score test looks along the product of the column and that shift. The trees of
    a `Forest` hide that from the residuals but do not mend it, so any clear effect counts.
    """
    transport, model = fit.transport, fit.models[0]
    if not (isinstance(transport, RowTransport) and isinstance(transport.marginal, GLM)):
        return
    shifts = transport.at(rows).scores_per_eta()
    low, high = np.quantile(shifts, [0.05, 0.95])
    for bound in model.posterior.terms if high > _MIN_SHIFT_RATIO * low else ():
        for k in {*bound.columns.reserved} - {*transport.columns.own}:
            if isinstance(bound.term, Monotone):
                information = residuals.information[CENTRE] * (rows.codes[k] > 0)
                ranks = rankdata(rows.codes[k]) / len(rows)
                direction = _less_fit(ranks * shifts, np.c_[ranks, shifts], information)
                score, size = np.abs(_score_along(direction, residuals, information))
                is_wrong = score > _LEAST_SCORE and size >= 1
                remedy = "Leave out Monotone, so that the GLM has the column."
            else:
                slopes = average_slopes(model, bound, rows) if has_times(bound) else np.zeros(1)
                is_wrong = abs(slopes.mean()) > _LEAST_SCORE * slopes.std()
                remedy = "Name the column among the GLM's columns too, so that it has the ratio."
            if is_wrong:
                text = (
                    f"{type(bound.term).__name__} gives {binner.labels.shown[k]!r} a ratio of "
                    "rates that is too large for small counts, and too small for large ones"
                )
                yield Sign(text, np.inf, remedy)  # whatever else the residuals show follows from it
