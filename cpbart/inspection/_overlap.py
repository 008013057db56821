"""Whether both values of a contrast are seen among rows like those of X.

A small classifier learns the probability that the column is near a value, given the other columns:
for a treatment, its propensity score. Where that is tiny, the effect rests on the prior.
"""

import warnings
from dataclasses import replace

import numpy as np

from cpbart._data.binner import Binner, ColumnBins
from cpbart._data.columns import Column, Levels, Numbers
from cpbart._data.level_bins import LevelBins
from cpbart._data.rows import Codes
from cpbart._data.table import Table
from cpbart._estimators.classifier import CPBARTClassifier
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._response.row_transport import RowTransport
from cpbart._utils import checks
from cpbart._utils.types import Arguments, Floats, Mask
from cpbart.inspection._settings import Setting
from cpbart.marginals import GLM

# Of the value's share among all the rows. In an even trial that is a propensity of 0.05.
_LEAST_RATIO = 0.1
_SHARE_FOR_A_WARNING = 0.1  # of the rows of X; fewer move the average little
_NEAR = 0.1  # in rank, so that a fifth of the rows are near a value of a continuous column
_FEWEST_ROWS = 5  # a value with fewer near it is hardly seen anywhere
_MAX_ROWS, _MAX_FITS = 5000, 5  # for each of the two values; it then takes a few seconds at most
_SHORT_RUN: Arguments = {"n_trees": 40, "n_burn": 200, "n_draws": 50, "thin": 4, "n_chains": 1}


def check_overlap(
    fitted: EstimatorFit,
    table: Table,
    column: int,
    settings: tuple[Setting, Setting],
    counted: Floats | None,
) -> tuple[Mask, bool]:
    """By row of the table, and whether it could be judged. It warns if many rows lack a value.

    `counted` are the rows' weights in the average.
    """
    codes, weights = _seen_rows(fitted, table)
    name = fitted.binner.labels.shown[column]
    bins = fitted.binner.columns[column]
    groups = {k for bound in fitted.terms for k in bound.columns.groups}
    if column in groups:  # a group's effect is shrunk by its own prior, and its bins merge groups
        return np.ones(table.n_rows, bool), True
    # A treatment may well go by group: the model then compares the groups.
    left_out = {column, *groups}
    # An exposure or an offset has a known effect, so rows need not be alike in it.
    for fit in fitted.responses:
        if isinstance(fit.transport, RowTransport) and isinstance(fit.transport.marginal, GLM):
            left_out.update(fit.transport.columns.hidden)
    others = [k for k in range(len(codes)) if k not in left_out]
    propensity = Propensity(fitted.binner, others, codes, weights, settings[0].rows.codes)

    overlap = np.ones(table.n_rows, bool)
    is_judged = True
    complaints: list[str] = []
    for setting in settings:
        is_rare = np.zeros(table.n_rows, bool)
        for is_near, rows in _neighbourhoods(bins, codes[column], setting.rows.codes[column]):
            is_seen = is_near[codes[column]]
            if is_seen.sum() >= _FEWEST_ROWS:
                share = np.average(is_seen, weights=weights)
                if bins.shares is not None:  # of training, since X may be the rows that overlap
                    share = min(share, bins.shares @ is_near[: len(bins.shares)])
                is_rare[rows] = propensity.of(is_seen)[rows] < _LEAST_RATIO * share
            elif fitted.has_training:
                is_rare[rows] = True
            else:  # X may be a handful of rows, or only the treated ones
                is_judged = False
        overlap &= ~is_rare
        if np.average(is_rare, weights=counted) >= _SHARE_FOR_A_WARNING:
            value = f"near {setting.text}" if _is_continuous(bins) else setting.text
            complaints.append(str(value) if setting.text else "near its given value")
    if complaints:
        advice = " The result's overlap marks the other rows, so pass only those."
        checks.warn(
            f"The two values lack overlap in {np.sum(~overlap):,} of these {table.n_rows:,} rows: "
            f"among rows like them, {name} is hardly ever {' or hardly ever '.join(complaints)}. "
            "Those effects rest on the model's prior, and their intervals may be too narrow."
            + (advice if overlap.any() else "")
        )
    return overlap, is_judged


class Propensity:
    """The probability of an event at new rows, as learnt from the seen ones."""

    def __init__(
        self, binner: Binner, columns: list[int], seen: Codes, weights: Floats | None, new: Codes
    ) -> None:
        self._seen, self._new = (_table_of(binner, columns, own) for own in (seen, new))
        self._weights = weights
        self._found: dict[bytes, Floats] = {}

    def of(self, is_event: Mask) -> Floats:
        if is_event.all() or not self._seen.n_columns:
            return np.ones(self._new.n_rows)
        if (opposite := (~is_event).tobytes()) in self._found:
            return 1 - self._found[opposite]
        if is_event.tobytes() not in self._found:
            self._found[is_event.tobytes()] = self._probabilities(is_event)
        return self._found[is_event.tobytes()]

    def _probabilities(self, is_event: Mask) -> Floats:
        chosen = _at_most(is_event)
        seen = replace(self._seen, n_rows=len(chosen), _read=lambda k: _take(self._seen, k, chosen))
        weights = None if self._weights is None else self._weights[chosen]
        model = CPBARTClassifier(
            **_SHORT_RUN, weighting="relative", n_jobs=1, random_state=0, progress=False
        )
        # Whatever the columns deserve a warning for, the user's own model has given it.
        with warnings.catch_warnings(action="ignore"):
            found = model.fit(seen, is_event[chosen], weights).predict_proba(self._new)[:, 1]
        # The odds are put back to what they are among all the rows.
        kept = [np.mean(is_event[chosen] == own) / np.mean(is_event == own) for own in (0, 1)]
        return found / kept[1] / (found / kept[1] + (1 - found) / kept[0])


def _at_most(is_event: Mask) -> np.ndarray:
    """Evenly through the rows of each kind, so that a rare event keeps all its rows."""
    kinds = [np.flatnonzero(is_event == own) for own in (False, True)]
    return np.concatenate([rows[:: -(-len(rows) // (_MAX_ROWS // 2))] for rows in kinds])


def _take(table: Table, position: int, rows: np.ndarray) -> Column:
    column = table.column(position)
    return (
        column.take(rows) if isinstance(column, Levels) else Numbers("numbers", column.main[rows])
    )


def _seen_rows(fitted: EstimatorFit, table: Table) -> tuple[Codes, Floats | None]:
    """The bins of the training rows and their weights; failing those, the bins of X."""
    given = fitted.models[0].input
    if given is None:
        with warnings.catch_warnings(action="ignore"):
            return fitted.binner.encode(table).codes, None
    rows = given.rows(slice(None))
    codes = rows.codes.copy()
    for k, values in rows.numbers.items():  # a column that is hidden from the trees has no bins
        codes[k] = fitted.binner.columns[k].bin(values)
    return codes, given.weights


def _table_of(binner: Binner, columns: list[int], codes: Codes) -> Table:
    def read(position: int) -> Column:
        own = codes[columns[position]].astype(np.intp)
        if binner.columns[columns[position]].is_set:
            return Levels(own - 1, [str(k) for k in range(255)], declared=True)
        return Numbers("numbers", np.where(own > 0, own, np.nan))

    return Table(None, codes.shape[1], len(columns), read)


def _is_continuous(bins: ColumnBins) -> bool:
    return not isinstance(bins, LevelBins) and len(bins.edges) >= 1 / _NEAR


def _neighbourhoods(bins: ColumnBins, seen: Codes, wanted: Codes) -> list[tuple[Mask, Mask]]:
    """Which bins count as near, and for which of the rows that want a bin."""
    shares = np.bincount(seen, minlength=256)[1:] / (np.count_nonzero(seen) or 1)
    ranks = np.r_[-1, np.cumsum(shares) - shares / 2]  # a missing value is near no other
    centres, counts = np.unique(wanted, return_counts=True)
    if bins.is_set:
        commonest = centres[np.argsort(-counts, kind="stable")[:_MAX_FITS]]
        return [(np.arange(256) == code, wanted == code) for code in commonest]
    if len(centres) > _MAX_FITS:
        levels = (np.arange(_MAX_FITS) + 0.5) / _MAX_FITS
        centres = np.unique(np.quantile(wanted, levels, method="inverted_cdf")).astype(int)
    nearest = np.abs(ranks[wanted, None] - ranks[centres]).argmin(axis=1)
    return [(np.abs(ranks - ranks[code]) <= _NEAR, nearest == k) for k, code in enumerate(centres)]
