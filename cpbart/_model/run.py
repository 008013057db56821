"""The chains of one model: their draws, and what is needed to go on with them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.rows import Rows
from cpbart._forest.priors import MAX_LOG_VARIANCE
from cpbart._noise.link import STANDARD_NORMAL
from cpbart._noise.noise import family_of
from cpbart._posterior.collect import collect
from cpbart._posterior.draws import Posterior
from cpbart._posterior.evaluate import evaluate
from cpbart._predictive.components import Components
from cpbart._predictive.mixture import Mixture
from cpbart._sampler.chain import Copula
from cpbart._sampler.job import Segment
from cpbart._sampler.problem import Problem
from cpbart._sampler.settings import Settings
from cpbart._sampler.terms import BoundTerm
from cpbart._utils.arrays import even_levels
from cpbart._utils.types import Floats, Saved

_N_MONITORED_ROWS = 10
PSEUDO_SCORES = np.linspace(-8, 8, 257)
# Enough for the pseudo-response's cdf to about 0.01. The rows differ far more than the draws do.
_PSEUDO_ROWS, _PSEUDO_DRAWS = 1000, 8


@dataclass(frozen=True)
class Training:
    """What `resume` needs beyond the draws."""

    problem: Problem
    chains: list[Saved]


@dataclass(frozen=True)
class Run:
    settings: Settings
    copula: Copula | None  # None: a user's own, and not handed to `load`
    posterior: Posterior
    monitored: np.ndarray  # the median score of a few training rows, by (chain, draw, row)
    training: Training | None
    saved_pseudo_quantiles: Floats | None = None  # for a run that is without its training table

    @cached_property
    def pseudo_quantiles(self) -> Floats | None:
        """Quantiles at `PSEUDO_SCORES` over the training rows and the draws, for `swapping.py`.

        Under a learnt link they are the pseudo-response's, by chain. Under the copula's link they
        are one line, of the score, and only if the response has atoms or censoring.
        """
        if self.training is None:
            return self.saved_pseudo_quantiles
        problem = self.training.problem
        is_learnt = self.settings.link == "learnt"
        if not (is_learnt or problem.latent_rows.size) or problem.offset is not None:
            return None
        # Evenly through the rows in the order of their responses, each as often as its weight asks.
        order = np.argsort(problem.scores.typical(), kind="stable")
        running = np.cumsum(problem.row_weights[order])
        levels = even_levels(_PSEUDO_ROWS)
        rows = problem.rows(order[np.searchsorted(running, running[-1] * levels)])
        n_chains, n_draws = self.posterior.shape
        step = -(-n_draws * (1 if is_learnt else n_chains) // _PSEUDO_DRAWS)
        quantiles = []
        for part in components_at(self.posterior, rows, step=step):
            draws, positions = np.indices(part.location.shape).reshape(2, -1)
            pooled = part.paired(draws, positions)
            pooled = replace(pooled, link=STANDARD_NORMAL) if is_learnt else pooled
            quantiles.append(Mixture([pooled]).quantile_scores(PSEUDO_SCORES[None])[0])
        return np.maximum.accumulate(quantiles, axis=1)

    @classmethod
    def of(
        cls,
        training: Training,
        copula: Copula,
        segments: list[list[Segment]],
        earlier: Posterior | None = None,
    ) -> Self:
        """From what each chain has kept, after any `earlier` draws."""
        problem = training.problem
        posterior = collect(problem, family_of(copula.noise), segments, earlier)
        rows = np.unique(np.linspace(0, problem.bins.n_rows - 1, _N_MONITORED_ROWS).astype(int))
        parts = components_at(posterior, problem.rows(rows))
        medians = np.concatenate([part.draw_scores(0.0) for part in parts])
        monitored = medians.reshape(*posterior.shape, -1).astype(np.float32)
        return cls(problem.settings, copula, posterior, monitored, training)

    def to_saved(self, *, with_training: bool) -> Saved:
        training = None
        if with_training and self.training is not None:
            training = {"problem": self.training.problem.to_saved(), "chains": self.training.chains}
        return {
            "settings": self.settings.to_saved(),
            "copula": self.copula,
            "posterior": self.posterior.to_saved(),
            "terms": [term.to_saved() for term in self.posterior.terms],
            "monitored": self.monitored,
            "training": training,
            "pseudo_quantiles": None if training else self.pseudo_quantiles,
        }

    @classmethod
    def from_saved(cls, saved: Saved, binner: Binner) -> Self:
        settings = Settings.from_saved(saved["settings"])
        terms = tuple(BoundTerm.from_saved(term) for term in saved["terms"])
        posterior = Posterior.from_saved(saved["posterior"], len(binner.columns), terms)
        n_chains, n_draws = posterior.shape
        if (n_chains, posterior.n_trees) != (settings.n_chains, settings.n_trees):
            raise ValueError("its draws do not match its settings")
        monitored = saved["monitored"]
        if monitored.ndim != 3 or monitored.shape[:2] != posterior.shape:
            raise ValueError("its fitted values do not match its draws")

        training = None
        if saved["training"] is not None:
            chains = saved["training"]["chains"]
            n_sweeps = settings.n_burn + n_draws * settings.thin
            if [chain["n_sweeps"] for chain in chains] != [n_sweeps] * n_chains:
                raise ValueError("its chains do not end at its last draw")
            problem = Problem.from_saved(saved["training"]["problem"], binner, settings, terms)
            training = Training(problem, chains)
        quantiles = saved.get("pseudo_quantiles")
        if quantiles is not None:
            quantiles = np.array(quantiles, float).reshape(
                len(posterior.learnt_links) or 1, len(PSEUDO_SCORES)
            )
            if not (np.diff(quantiles) >= 0).all():
                raise ValueError("the quantiles of its pseudo-response do not rise")
        return cls(settings, saved["copula"], posterior, monitored, training, quantiles)


def components_at(
    posterior: Posterior, rows: Rows, method: str = "full", step: int = 1
) -> list[Components]:
    """The law of each `step`-th draw at these rows; for the plug-in, one at the posterior means.

    There is one set for all the chains, or one for each if each has learnt its own link.
    """
    laws = posterior.laws(method, step)
    values = {}
    for name, by_chain in evaluate(posterior, rows, step).items():
        values[name] = by_chain.reshape(len(laws), -1, len(rows))
        if method == "plugin":
            values[name] = values[name].mean(axis=1, keepdims=True, dtype=float).astype(np.float32)

    inverse_scales = [None] * len(laws)
    if "variance" in values:
        inverse_scales = np.exp(-0.5 * values["variance"].clip(-MAX_LOG_VARIANCE, MAX_LOG_VARIANCE))
    return [Components(*laws[k], values["mean"][k], inverse_scales[k]) for k in range(len(laws))]
