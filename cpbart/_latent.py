"""The Gibbs step for responses at an atom."""

from math import sqrt

from cpbart import _rows
from cpbart.copulas import Chain


def draw_latent_scores(chain: Chain) -> None:
    """Draw each such row's score from the model, cut to the atom's interval."""
    problem = chain._problem
    rows, ends = problem.latent_rows, problem.latent_ends
    location, scale = chain.mean_forest.fitted[rows], chain.scale()
    link, noise = chain._tables(chain.c, chain.coordinates)
    stretch = sqrt(1 + chain._signal(chain.c))

    # Carry the interval to the scale on which the noise is standard normal, draw, and come back.
    cut = (stretch * ends if link is None else _rows.law_quantile(link, ends)[0]) - location
    if scale is not None:
        scale = scale[rows]
        cut /= scale
    if noise is not None:
        cut = _rows.law_score(noise, cut)[0]
    if link is not None:
        cut[1].clip(cut[0], None, out=cut[1])  # rounding may cross the ends of a narrow interval
    drawn = _rows.truncated_normal(chain.rng.bit_generator, cut[0], cut[1])
    if noise is not None:
        drawn = _rows.law_quantile(noise, drawn)[0]
    if scale is not None:
        drawn *= scale
    drawn += location
    scores = chain.scores.copy()
    scores[rows] = drawn / stretch if link is None else _rows.law_score(link, drawn)[0].clip(*ends)
    chain._set_scores(scores)
