"""Whether the chains can be trusted, and what to do if not."""

from dataclasses import dataclass

import numpy as np

from cpbart._forest.priors import MEAN_FOREST
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.export import ACCEPTANCE, acceptance_names, named_draws
from cpbart._model.model_fit import ModelFit
from cpbart._utils.public import public
from cpbart._utils.tables import on_one_line, on_the_page
from cpbart._utils.types import Floats

_MOVES = ("grow", "prune", "change")
_GOOD_RHAT = 1.05
_GOOD_ESS = 100
_MIN_DRAWS = 8
# The shrinkage of the noise over a run above which its intervals are noticeably too wide.
_NOISE_DRIFT = 0.15
_NO_NOISE_SIGNAL = 1e4
_NOTABLE_SHARE = 0.3  # in a stack; with less, a model that is too wide hardly shows in the pool
_COPIES = (
    "Many rows are exact copies, or have weights above 1. Copies suggest that there is no noise, "
    "which makes the intervals too narrow: drop any that are no observations of their own, and "
    "leave weighting at 'auto'."
)


@public("cpbart")
@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What `CPBART.diagnostics` found. It prints as a table, followed by the advice.

    Attributes
    ----------
    rhat, ess : dict of float
        The rank-normalised split R-hat and the bulk effective sample size of ``c`` (unless it
        is fixed), the log likelihood, the copula's parameters, the terms' scales, and the fitted
        values of up to ten training rows. Both are NaN with fewer than eight draws a chain.
    acceptance : dict of float
        The share of each kind of move that was accepted after burn-in.
    advice : list of str
        The one thing that would most change the predictions, or that nothing is needed.

    Examples
    --------
    >>> sorted(model.diagnostics().acceptance)
    ['c', 'change', 'grow', 'prune']
    """

    rhat: dict[str, float]
    ess: dict[str, float]
    acceptance: dict[str, float]
    advice: list[str]

    def __repr__(self) -> str:
        width = max(map(len, self.rhat), default=0) + 2
        lines = [f"{'':{width}}R-hat    ESS"]
        lines += [
            f"{on_one_line(name):{width}}{self.rhat[name]:5.2f}{self.ess[name]:7.0f}"
            for name in self.rhat
        ]
        rates = ", ".join(
            f"{on_one_line(name)} {rate:.0%}" for name, rate in self.acceptance.items()
        )
        notes = ["", f"Acceptance: {rates}", "", *self.advice]
        if any(own > _GOOD_RHAT for name, own in self.rhat.items() if "fitted[" not in name):
            notes.append("The advice goes by the fitted values, on which predictions depend.")
        return "\n".join([*lines, on_the_page(*notes)])


def unfinished_burn_in(fitted: EstimatorFit) -> str | None:
    """A warning about models that have a large share in their response."""
    for fit in fitted.responses:
        troubles = [_unfinished_burn_in(model, fit.transport.n_rows) for model in fit.models]
        shares = np.array(fit.shares) * [trouble is not None for trouble in troubles]
        if shares.sum() > _NOTABLE_SHARE:
            return troubles[shares.argmax()]
    return None


def _unfinished_burn_in(model: ModelFit, n_rows: float) -> str | None:
    """A warning, if the noise shrank a good deal over the kept draws, or fell to nothing."""
    c = model.posterior.records["c"]
    if (
        model.spec.c is None
        and np.median(model.posterior.signal_variance) > _NO_NOISE_SIGNAL
        and _has_copies(model)
    ):
        return f"The fit found almost no noise. {_COPIES}"
    quarter = c.shape[1] // 4
    if quarter < 5:
        return None
    if model.posterior.has_variance_forest or model.spec.link == "learnt":
        # Here c does not set the noise. But a row's log likelihood is about
        # −log(noise scale) + constant, whatever does.
        symptom = "The likelihood is still climbing"
        log_noise = -model.posterior.records["log_likelihood"] / n_rows
    elif model.posterior.fixed_links:
        return None  # a class's utility, whose noise has a variance of 1
    else:
        symptom = "c is still climbing"
        log_noise = -0.5 * np.log1p(model.posterior.signal_variance)
    first = log_noise[:, :quarter]
    last = log_noise[:, -quarter:]
    drift = first.mean(axis=1) - last.mean(axis=1)
    wobble = np.sqrt(last.var(axis=1).mean())
    # Fewer chains can drift together by chance, so they must drift further.
    if drift.min() <= 0 or drift.mean() < max(_NOISE_DRIFT, (2 + 4 / len(c)) * wobble):
        return None
    remedy = f"Fit again with an n_burn above {model.spec.n_burn:,}, for tighter intervals."
    if _has_copies(model):
        remedy = f"{_COPIES} If there truly is no noise, raise n_burn."
    fall = f"the noise scale fell by {-np.expm1(-drift.mean()):.0%} over the kept draws"
    return f"{symptom} after burn-in: {fall}. {remedy}"


def _has_copies(model: ModelFit) -> bool:
    """Whether a quarter of the rows repeat another, as far as the sampler can tell."""
    if model.input is None:
        return False
    given = model.input
    mixer = np.random.default_rng(0).random(given.bins.n_columns)
    fingerprints = given.scores.typical().copy()
    for codes, factor in zip(given.bins.take(slice(None)), mixer, strict=True):
        fingerprints += factor * codes
    return len(np.unique(fingerprints)) < 0.75 * given.row_weights.sum()


def _traces(model: ModelFit) -> dict[str, Floats]:
    rates = acceptance_names(model)
    traces = {
        name: draws
        for name, draws in named_draws(model).items()
        if draws.ndim == 2 and name not in rates
    }
    if (
        "correlation" in model.posterior.records
        and model.posterior.records["correlation"].ndim == 4
    ):
        correlation = model.posterior.records["correlation"]
        for i, j in zip(*np.triu_indices(correlation.shape[2], 1), strict=True):
            traces[f"correlation[{i}, {j}]"] = correlation[:, :, i, j]
    traces |= {f"fitted[{k}]": model.monitored[:, :, k] for k in range(model.monitored.shape[2])}
    return {name: draws for name, draws in traces.items() if name != "c" or model.spec.c is None}


@np.errstate(divide="ignore", invalid="ignore")
def _rhat_and_ess(draws: Floats) -> tuple[float, float]:
    from arviz_stats.base import array_stats

    if draws.shape[1] < _MIN_DRAWS:
        return np.nan, np.nan
    if np.ptp(draws) == 0:
        return 1.0, float(draws.size)
    ess = float(array_stats.ess(draws))
    if len(draws) == 1:
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1)
    # It is infinite if a scale has yet to move within any half of a chain.
    return float(np.fmin(array_stats.rhat(draws), np.inf)), ess


def diagnose(fitted: EstimatorFit) -> Diagnostics:
    """Only the chains of one model and one response are compared with each other."""
    rhat = {}
    ess = {}
    acceptance: dict[str, float] = {}
    for position, fit in enumerate(fitted.responses):
        for k, (model, share) in enumerate(zip(fit.models, fit.shares, strict=True)):
            prefix = f"model {k}: " if len(fit.models) > 1 else ""
            if fitted.coupling != "alone":
                prefix = f"{fit.name or f'response {position}'}: "
            if not share:
                continue
            for name, draws in _traces(model).items():
                rhat[prefix + name], ess[prefix + name] = _rhat_and_ess(draws)
            acceptance |= {prefix + name: rate for name, rate in _acceptance(model).items()}
    return Diagnostics(rhat, ess, acceptance, [_advice(fitted, rhat, ess)])


def _acceptance(model: ModelFit) -> dict[str, float]:
    rates = {}
    for forest, counts in model.posterior.move_counts.items():
        for move, (proposed, accepted) in zip(_MOVES, counts.tolist(), strict=True):
            rates[move if forest == MEAN_FOREST else f"{forest} {move}"] = accepted / max(
                proposed, 1
            )
    for name in acceptance_names(model):
        rates[name.removesuffix(ACCEPTANCE)] = float(model.posterior.records[name].mean())
    return rates


def _advice(fitted: EstimatorFit, rhat: dict[str, float], ess: dict[str, float]) -> str:
    n_draws = fitted.models[0].posterior.shape[1]
    if n_draws < _MIN_DRAWS:
        return f"{n_draws} draws a chain are too few to judge. Call resume(n_draws=1000)."
    if trouble := unfinished_burn_in(fitted) or fitted.misfit:
        return trouble
    of_chains, is_done = _of_chains(fitted, rhat, ess)
    if fitted.doubt:
        return f"{fitted.doubt} {of_chains}"
    if not is_done:
        return of_chains
    if fitted.were_checked:
        return f"{of_chains} The residuals show no misfit. Nothing to do."
    return f"{of_chains} The residuals were not checked, so check the fit on held-out rows."


def _of_chains(
    fitted: EstimatorFit, rhat: dict[str, float], ess: dict[str, float]
) -> tuple[str, bool]:
    """What the fitted values show of the chains, and whether that needs nothing."""
    fit = fitted.responses[0]
    models = [model for model, share in zip(fit.models, fit.shares, strict=True) if share]
    n_chains = sum(model.spec.n_chains for model in fit.models)
    n_draws = models[0].posterior.shape[1]
    if n_chains == 1:
        return (
            "One chain can only be compared with itself. Use n_chains=4, which predicts better.",
            False,
        )
    values = [name for name in rhat if "fitted[" in name]
    are_compared = all(model.spec.n_chains > 1 for model in models)
    if np.median([rhat[name] for name in values]) > _GOOD_RHAT:
        who = "the chains disagree" if are_compared else "the two halves of a chain disagree"
        return (
            f"The predictions are usable, but {who} on the fitted values, as trees do on many "
            f"rows or with little noise. Raise n_chains to {2 * max(n_chains, 2)} for slightly "
            "better predictions and smoother bands.",
            False,
        )
    if np.median([ess[name] for name in values]) * len(models) < _GOOD_ESS:
        more = f"Call resume(n_draws={2 * n_draws})."
        return f"The fitted values have few effective draws. {more}", False
    if are_compared:
        return "The chains agree on the fitted values, and have enough effective draws.", True
    return (
        "Most fitted values are steady within each chain, and together the models have enough "
        "effective draws. A model with one chain has none to be compared with; "
        f"n_chains={2 * len(fit.models)} gives each model two.",
        True,
    )
