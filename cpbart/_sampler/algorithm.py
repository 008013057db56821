"""Algorithm 1 of Wenkel, Smith and Klein (2026), from top to bottom.

The model is  v = f(x) + ε,  where f is a sum of m trees with N(0, c) leaves, and the
pseudo-response v is the link of the normal score z = Φ⁻¹(F(y)). For the Gaussian copula,
v = √(1 + m c) z and ε is standard normal. One sweep of the Gibbs sampler draws

0. each score that is only known to lie in an interval      `draw_latent_scores`
1. each tree, and then its leaves                           `draw_trees`
2. the leaf variance c                                      `draw_c`
3. the prior variances of any terms beside the trees        `draw_all_term_scales`
4. the odds of the split variables, if they are learnt      `draw_split_odds`

Steps 1 and 2 are the paper's. Another copula brings its own steps in their place. A learnt link
is fitted after step 3 during burn-in, by `learn_link`, and is fixed for the kept draws.
"""

from collections.abc import Mapping, Sequence
from math import exp, log

import numpy as np

from cpbart._native import loops
from cpbart._native.hmc import LogLeafVariance, hmc_step
from cpbart._noise.link import LinearLink, Link
from cpbart._sampler.chain import Chain, Step, state_of
from cpbart._sampler.hmc import UNTUNED
from cpbart._sampler.link_step import learn_link
from cpbart._sampler.long_steps import draw_all_term_scales
from cpbart._sampler.metropolis import walk_c
from cpbart._sampler.sparsity import draw_split_odds
from cpbart._sampler.state import MAX_SIGNAL, MIN_SIGNAL, ChainState
from cpbart._utils.public import public
from cpbart._utils.types import DrawRecord, Floats


def sweep(state: ChainState, chain: Chain, steps: Sequence[Step]) -> DrawRecord:
    """One sweep. `chain` is the view of `state`. Returns what the steps ask to have recorded."""
    given = state.input
    record: DrawRecord = {}
    state.location.drawn_terms = state.rota[state.n_sweeps % len(state.rota)]
    if given.latent_rows.size:
        draw_latent_scores(state)
    for step in steps:
        asked = step(chain)
        if asked is None:
            continue
        if type(asked) is not dict and not isinstance(asked, Mapping):
            raise TypeError(f"The copula's step {step!r} must return a mapping or None.")
        record.update(asked)
    if state.effects:
        draw_all_term_scales(state, chain)
    if given.ramps is not None:
        learn_link(state)
    if given.spec.sparse:
        draw_split_odds(state)
    state.n_sweeps += 1
    return record


def draw_latent_scores(state: ChainState) -> None:
    """Step 0. Draw z from the model, cut to its interval."""
    rows = state.input.latent_index
    link = state.link()
    noise_link = state.noise_link()
    location = state.location.fitted[rows]
    if state.location.noise_mean is not None:
        location = location + state.location.noise_mean[rows]
    scale = state.scale()
    given = (state.rng.bit_generator, state.latent_ends, location)
    scores = state.scores.copy()
    if isinstance(link, LinearLink) and isinstance(noise_link, LinearLink) and scale is None:
        scores[rows] = loops.normal_scores_within(*given, link.slope, noise_link.slope)
    else:
        scores[rows] = scores_within(
            *given, link, noise_link, None if scale is None else scale[rows]
        )
    state.set_scores(scores)


def scores_within(
    bits: np.random.BitGenerator,
    ends: Floats,
    location: Floats,
    link: Link,
    noise_link: Link,
    scale: Floats | None,
) -> Floats:
    """The link and the noise's cdf H carry an interval to the scale on which the noise is standard
    normal,  e = Φ⁻¹(H((v − f) / σ)).  There e is a truncated normal, and they carry it back.
    """
    noise_ends = link.forward(ends)[0] - location
    if scale is not None:
        noise_ends /= scale
    low, high = noise_link.inverse(noise_ends)[0]
    np.maximum(high, low, out=high)  # rounding may cross the ends of a narrow interval

    noise = noise_link.forward(loops.truncated_normal(bits, low, high))[0]
    if scale is not None:
        noise *= scale
    drawn = link.inverse(noise + location)[0]
    return np.minimum(np.maximum(drawn, ends[0], out=drawn), ends[1], out=drawn)


def draw_trees(chain: Chain) -> None:
    """Step 1. Bayesian backfitting of  v ~ N(f(x), 1).

    Each tree in turn is fitted to what the others leave of v. It makes one grow, prune or change
    move with its leaves integrated out, and its leaves are then drawn from their normal full
    conditional. `_trees.pyx` has each move beside its Metropolis-Hastings ratio.
    Any terms beside the trees are drawn in the same round.
    """
    state = state_of(chain)
    state.location.draw(state.pseudo_response(), state.c, state.input.weights, 1.0)


@public("cpbart.copulas")
def draw_c(chain: Chain) -> dict[str, float]:
    """Draw the leaf variance ``c``, unless it is held fixed. This is step 2 of the algorithm.

    It follows `Chain.link_kind`: HMC for "linear", an inverse gamma draw for "learnt", and for
    "general" a tuned random walk, which may scale the leaves too.

    Parameters
    ----------
    chain : Chain

    Returns
    -------
    dict
        ``c_acceptance``, for ``posterior_``.

    Examples
    --------
    >>> Gaussian().steps()[-1] is draw_c
    True
    """
    state = state_of(chain)
    spec = state.input.spec
    if spec.c is not None:
        return {}
    link_kind = chain.link_kind
    if link_kind == "general":
        return {"c_acceptance": walk_c(chain, spec.a, spec.b)}

    # With K leaves of values μ, and their prior alone, c is inverse gamma (a + K/2, b + Σμ²/2).
    forest = state.location.forest
    m = state.location.n_trees
    n_leaves, squares = forest.leaf_sums()
    shape, rate = spec.a + n_leaves / 2, spec.b + squares / 2
    if link_kind == "learnt":  # which does not depend on c
        c = rate / max(state.rng.standard_gamma(shape), 1e-300)
        is_in_range = MIN_SIGNAL < m * c < MAX_SIGNAL / 8
        if is_in_range:
            state.c = c
        return {"c_acceptance": float(is_in_range)}

    # The paper's link does. With t = log c:
    #   l(t) = (n/2) log(1 + mc) − (1 + mc) Σz²/2 + √(1 + mc) Σzf − shape t − rate / c
    n, zz, zf, _ = loops.score_sums(state.scores, forest.fitted, state.input.weights)
    target = LogLeafVariance(m, n, zz, zf, shape, rate)
    tuning, is_adapting = state.memory.get("_c", UNTUNED), state.n_sweeps < spec.n_burn
    t, acceptance, state.memory["_c"] = hmc_step(
        target, log(state.c), target.width(), tuning, is_adapting, state.rng.bit_generator
    )
    state.c = exp(t)
    return {"c_acceptance": acceptance}
