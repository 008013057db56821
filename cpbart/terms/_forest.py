"""A second sum of trees: a slope that varies with the other columns, or one additive part."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from cpbart._sampler.term_trees import Trees
from cpbart._sampler.terms import Effect, TermData
from cpbart._utils.checks import as_list
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Constants, Floats, Foreign
from cpbart.terms._basis import Basis
from cpbart.terms._one_column import known_values, of_missing_values

_MAX_NAMED = 3  # columns in the name of an additive part; more would not fit in a table
_FURTHEST = 1e6  # in units of the times, as for `Linear`; the location then stays finite


@public("cpbart.terms")
@dataclass(frozen=True)
class Forest(HasParameters):
    """A second sum of trees, with its own size and its own learnt scale.

    With ``times``, the location gains ``t τ(x)``: the effect of a treatment or the slope of a
    number, which may vary with the other columns. ``τ`` is a common slope plus the trees, so it is
    shrunk towards a constant, and not towards 0. Without ``times``, the trees are a function of
    their columns alone, which gives additive models.

    The forest is named after ``times``, or else after its columns, as in ``"age+weight"``.
    ``posterior_["<name>_scale"]`` is the prior standard deviation of its sum.

    Parameters
    ----------
    times : label or position, optional
        A column of numbers, of times, or of two levels. No forest sees it, and nor does a term or
        a `GLM` that names no columns.
    columns : list of labels or positions, optional
        On which the trees split. By default every column but the reserved ones and those of
        `Groups`. Without ``times``, the main forest does not see the columns that are named.
    n_trees : int, default=30

    Examples
    --------
    >>> model = CPBART(terms=[Forest(times=0)], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> model.posterior_["x0_scale"].shape
    (4, 20)
    """

    times: Foreign = None
    columns: Sequence[Foreign] | None = None
    n_trees: int = 30

    @property
    def reserved_columns(self) -> list[Foreign]:
        """The column of `times`, if there is one."""
        return [] if self.times is None else [self.times]

    @property
    def input_columns(self) -> list[Foreign]:
        """The same. The trees need only the bins of the rest."""
        return self.reserved_columns

    @property
    def hidden_columns(self) -> list[Foreign]:
        """The columns of an additive part."""
        return as_list(self.columns) if self.times is None and self.columns is not None else []

    def learn(self, data: TermData) -> Constants:
        """The forest's name, and the centre and the unit of `times`."""
        if self.times is None:
            if self.columns is not None and not self.hidden_columns:
                raise ValueError("A Forest needs times, or at least one of columns.")
            names = [f"x{k}" if isinstance(k, Integral) else str(k) for k in self.hidden_columns]
            return {"name": np.array("+".join(names) if 0 < len(names) <= _MAX_NAMED else "forest")}

        (name,), (levels,) = data.names, data.levels
        values, weights = known_values(data)
        distinct = np.unique(values)
        if levels is not None and len(distinct) > 2:
            raise ValueError(
                f"The times of a Forest must hold numbers or two levels, and {name!r} has "
                f"{len(distinct):,} levels. Make a column of 0 and 1 for each level but one, and "
                "give each a Forest."
            )
        if len(distinct) < 2:
            raise ValueError(f"The times of a Forest must vary, and {name!r} is constant.")
        # The model must not hang on where the column has its 0. Two values become −1 and 1, so
        # that neither is the baseline, and more are standardised.
        middle, reach = distinct[0] / 2 + distinct[-1] / 2, distinct[-1] / 2 - distinct[0] / 2
        scaled = (values - middle) / reach
        mean = np.average(scaled, weights=weights)
        sd = np.sqrt(np.average((scaled - mean) ** 2, weights=weights))
        is_binary = len(distinct) == 2
        return {
            "name": np.array(name),
            "mean": middle + reach * mean,
            "centre": middle if is_binary else middle + reach * mean,
            "unit": reach if is_binary else reach * sd,
            "ends": distinct[[0, -1]],
            "missing_share": np.isnan(data.X).mean(),
        }

    def effects(self, constants: Constants, X: Floats) -> dict[str, Effect | Trees]:
        """The trees; and with `times`, the common slope ``"<name>_common"``."""
        name = str(constants["name"])
        if self.times is None:
            return {name: Trees(np.ones(len(X)), self.n_trees)}
        least, most = constants["ends"]
        values = np.nan_to_num(X, nan=constants["mean"], neginf=least, posinf=most)
        times = ((values - constants["centre"]) / constants["unit"]).clip(-_FURTHEST, _FURTHEST)
        return {
            f"{name}_common": Basis(times),
            name: Trees(times[:, 0], self.n_trees),
            **of_missing_values(constants, X),
        }
