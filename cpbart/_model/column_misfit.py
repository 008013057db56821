"""Whether the residuals differ along a column, in a way that the model does not allow for.

Under a right model, u = (a draw's cdf at the response) is uniform in any group of rows. Neyman's
smooth test looks at the means of the Legendre polynomials of u, which are then 0 with variance 1.
The first follows the residuals' centre, the second their spread, and the next two their shape.
They are bounded, so that no outlier decides. A censored row, or one at an atom, gives their means
over its interval, and counts by how much of their variance that interval explains.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from scipy.special import chdtrc

from cpbart._data.binner import Binner
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Rows
from cpbart._model.subgroups import describe_subgroup, subgroups
from cpbart._utils.types import Floats, Positions
from cpbart.terms import Term

CENTRE, _SPREAD, _SKEW, _PEAK = range(4)
_FALSE_ALARM = 1e-3  # for each polynomial, over all the columns
_MIN_INFORMATION = 10  # in exact rows; a group with less is left out
_N_ERRORS = 2  # a difference is judged after this many standard errors are taken off each group
# The sizes from which a difference is mild, and from which it is bad.
# Spread: the ratio of two groups' noise. At 1.35, halves of a table are covered 0.86 and 0.95 of
# the time, and a skewed response gets a false difference of their means.
_SPREAD_RATIOS = (1.1, 1.35)
# Shape: the difference of two groups' means. Exponential and normal noise differ by about 0.4.
_SHAPE_GAPS = (0.1, 0.35)
# Centre: likewise, which is about in standard deviations of the noise.
CENTRE_GAPS = (0.15, 0.4)
_APART = "Give each of those groups of rows a model of its own."


class Sign(NamedTuple):
    """Something that the residuals show."""

    text: str
    size: float  # 1 where it starts to be bad
    remedy: str | None = None  # if another copula is not the one
    fallback: str = "Check the intervals on held-out rows."  # if no copula mends it
    is_of_spread: bool = False


@dataclass(frozen=True)
class Residuals:
    """Arrays by (polynomial, row), each times the row's weight."""

    means: Floats
    information: Floats
    weights: Floats

    @classmethod
    def of(cls, low: Floats, high: Floats, weights: Floats) -> Self:
        """Each u lies from `low` to `high`, which go by (draw, row)."""
        nodes, node_weights = legendre.leggauss(5)  # exact for the squares too
        x = (low + high - 1)[..., None] + (high - low)[..., None] * nodes
        values = legendre.legvander(x, 4)[..., 1:] * np.sqrt([3, 5, 7, 9])
        means = np.einsum("drnp,n->pdr", values, node_weights / 2)
        hidden = np.einsum("drnp,n->pdr", values**2, node_weights / 2) - means**2
        return cls(means.mean(axis=1) * weights, (1 - hidden).mean(axis=1) * weights, weights)

    def less_the_centres_of(self, groups: Positions) -> Self:
        information = self.information[CENTRE]
        sizes = np.maximum(np.bincount(groups, information), 1)
        centres = np.bincount(groups, self.means[CENTRE]) / sizes
        means = self.means.copy()
        means[CENTRE] -= centres[groups] * information
        return replace(self, means=means)

    def contrast(self, polynomial: int, groups: Positions, n_tests: int) -> "_Contrast | None":
        """The two groups that differ most, if the groups differ by more than chance."""
        information = np.bincount(groups, self.information[polynomial])
        kept = np.flatnonzero(information >= _MIN_INFORMATION)
        if len(kept) < 2:
            return None
        information = information[kept]
        means = np.bincount(groups, self.means[polynomial])[kept] / information
        chi_square = information @ (means - np.average(means, weights=information)) ** 2
        if chdtrc(len(kept) - 1, chi_square) > _FALSE_ALARM / n_tests:
            return None
        margins = _N_ERRORS / np.sqrt(information)
        ends = np.array([np.argmin(means + margins), np.argmax(means - margins)])
        return _Contrast(kept[ends], means[ends], means[ends] + margins[ends] * [1, -1])


class _Contrast(NamedTuple):
    """Each field has the lower group, and then the higher."""

    groups: Positions
    means: Floats
    cautious_means: Floats


def signs_along_columns(
    residuals: Residuals, rows: Rows, binner: Binner, reserved: Mapping[int, Term]
) -> Iterator[Sign]:
    """`reserved` has the term that keeps a column from every forest."""
    for k, (codes, bins) in enumerate(zip(rows.codes, binner.columns, strict=True)):
        groups = subgroups(codes, bins.is_set, residuals.weights)
        name = binner.labels.shown[k]
        for polynomial in (_SPREAD, _SKEW, _PEAK):
            found = residuals.contrast(polynomial, groups, len(rows.codes))
            if found is None:
                continue
            lower, higher = (describe_subgroup(bins, codes, groups == own) for own in found.groups)
            if polynomial == _SPREAD:
                size = np.log(_noise_ratio(found.cautious_means))
                mild, bad = np.log(_SPREAD_RATIOS)
                ratio = _noise_ratio(found.means)
                times = f"{ratio:.1f} times" if ratio < 5 else "many times"
                text = f"the residuals are {times} as large where {name!r} is {higher} as where"
            else:
                size = np.diff(found.cautious_means)[0]
                mild, bad = _SHAPE_GAPS
                text = f"the residuals have another shape where {name!r} is {higher} than where"
            if size > mild and k in reserved:
                remedy = (
                    "No forest sees that column, so no copula lets the noise depend on it. If the "
                    f"intervals matter, leave out {type(reserved[k]).__name__} and use "
                    "copula='auto'."
                )
                yield Sign(f"{text} it is {lower}", size / bad, remedy)
            elif size > mild:
                yield Sign(f"{text} it is {lower}", size / bad, None, _APART, polynomial == _SPREAD)
            # Residuals of another spread have another shape too.
            if polynomial == _SPREAD and size > bad / 2:
                break


def signs_along_trends(
    residuals: Residuals, rows: Rows, binner: Binner, trends: set[int], are_straight: bool
) -> Iterator[Sign]:
    """The trees do not see these columns, so they cannot mend a trend that bends.

    If the trends `are_straight` in y, they are what was asked for, and a bend is only ever mild.
    """
    mild, bad = CENTRE_GAPS
    for k, size in moving_centres(residuals, rows, _numeric(binner, sorted(trends))):
        text = f"the residuals bend along {binner.labels.shown[k]!r}"
        remedy = "For a curve, let the trees see the column too, with Linear()."
        if are_straight:
            yield Sign(text, mild / bad, remedy)
        else:
            yield Sign(
                f"{text}, whose trend is straight only in normal scores",
                size / bad,
                "For a trend that is straight in y, use marginal=scipy.stats.norm with the "
                f"Gaussian copula, or GLM('normal', columns=[...]) in place of the term. {remedy}",
            )


def signs_along_offsets(
    residuals: Residuals, rows: Rows, binner: Binner, offsets: list[int], medians: Floats
) -> Iterator[Sign]:
    """Nor can the trees mend an exposure or an offset that the response does not follow.

    Their effects, which give the rows these `medians` of the score, may also be too strong at one
    end of it and too weak at the other.
    """
    mild, bad = CENTRE_GAPS
    remedy = "The trees do not see it: add it to X under another name too, an exposure as its log."
    moving = dict(moving_centres(residuals, rows, _numeric(binner, offsets)))
    # A row's median has seen its own residual, which parts the halves alike all along the column.
    halves = (medians > np.median(medians)).astype(int)
    within_halves = residuals.less_the_centres_of(halves)
    for k in offsets:
        name = binner.labels.shown[k]
        if k in moving:
            text = f"y does not follow {name!r} as the marginal takes it to"
            yield Sign(text, moving[k] / bad, f"Check that it is on the right scale. {remedy}")
            continue
        values = rows.numbers[k]
        bands = np.searchsorted(np.nanquantile(values, [0.2, 0.5]), values)
        found = within_halves.contrast(CENTRE, 2 * bands + halves, 1)
        if found is not None and (size := np.diff(found.cautious_means)[0]) > mild:
            yield Sign(f"the trees' effects differ with {name!r}", size / bad, remedy)


def _numeric(binner: Binner, columns: list[int]) -> list[int]:
    return [k for k in columns if isinstance(binner.columns[k], NumberBins)]


def moving_centres(
    residuals: Residuals, rows: Rows, columns: list[int]
) -> Iterator[tuple[int, float]]:
    """The columns along which the residuals' centre moves, and by how much."""
    for k in columns:
        values = rows.numbers[k]
        is_known = ~np.isnan(values)
        if not is_known.any():
            continue
        # A bend shows most at the ends, so the groups are narrowest there.
        cuts = np.quantile(values[is_known], [0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
        found = residuals.contrast(CENTRE, is_known * (1 + np.searchsorted(cuts, values)), 1)
        if found is not None and (size := np.diff(found.cautious_means)[0]) > CENTRE_GAPS[0]:
            yield k, size


def _noise_ratio(means: Floats) -> float:
    """Of the second group's noise to the first's, from their means of the second polynomial.

    For normal residuals of scale σ, that mean is  √5 (3 asin(σ² / (1 + σ²)) / π − 1/2).
    """
    shares = np.sin(np.pi / 3 * (means / np.sqrt(5) + 0.5).clip(0.005, 1.4))
    variances = shares / (1 - shares)
    return float(np.sqrt(variances[1] / variances[0]))
