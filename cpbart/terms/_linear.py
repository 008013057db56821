"""The linear term."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cpbart._sampler.terms import Effect, TermData
from cpbart._utils.coding import coded, fences_of, learn_coding
from cpbart._utils.parameters import HasParameters
from cpbart._utils.public import public
from cpbart._utils.types import Constants, Floats, Foreign
from cpbart.terms._basis import Basis

_MAX_LEVELS = 50


@public("cpbart.terms")
@dataclass(frozen=True)
class Linear(HasParameters):
    """A trend in the pseudo-response, which goes on past the data.

    It is a straight line in ``y`` only under a normal marginal with the Gaussian copula, and a
    heavy tail exaggerates it. ``posterior_["linear"]`` holds a coefficient for each numeric column,
    per standard deviation; then come those of the levels, and of missing values.

    Parameters
    ----------
    columns : list of labels or positions, optional
        The trees do not see these. By default it takes every column but those of more than 50
        levels, and the trees see them too. A long-tailed column is then cut off where its
        outliers begin. Past 2,000 levels in all, the columns with the most are left out.

    Examples
    --------
    >>> model = CPBART(terms=[Linear([0])], n_burn=50, n_draws=20, random_state=0).fit(X, y)
    >>> model.posterior_["linear"].shape
    (4, 20, 1)
    """

    columns: Sequence[Foreign] | None = None
    extrapolates = True

    @property
    def hidden_columns(self) -> Sequence[Foreign]:
        """The columns that it was given by name."""
        return [] if self.columns is None else self.columns

    def learn(self, data: TermData) -> Constants:
        """The mean and the scale of each column, and by default the fences of its outliers."""
        if self.columns is not None:
            return learn_coding(data, _MAX_LEVELS, is_named=True, term="Linear")
        fences = fences_of(data)
        inside = replace(data, X=data.X.clip(*fences))
        return learn_coding(inside, _MAX_LEVELS, is_named=False, term="Linear") | {"fences": fences}

    def effects(self, constants: Constants, X: Floats) -> dict[str, Effect]:
        """One effect, "linear", unless every column is constant."""
        if not constants["factors"].any():
            return {}
        return {"linear": Basis(coded(constants, X, within_range=False))}
