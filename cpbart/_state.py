"""A chain as plain arrays, from which it goes on exactly as it would have."""

import numpy as np

from cpbart._problem import Problem
from cpbart._sparsity import set_odds
from cpbart.copulas import Chain, Noise

State = dict[str, np.ndarray]

_FOREST_PARTS = ("splits", "values", "fitted", "gains", "n_sweeps")


def new_generator(seed: np.random.SeedSequence | int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def freeze(chain: Chain) -> State:
    rng = chain.rng.bit_generator.state
    spare = np.array([rng["has_uint32"], rng["uinteger"]], np.uint64)
    state = {
        "n_sweeps": np.array(chain._n_sweeps),
        "generator": np.concatenate([rng["state"]["state"], spare]),
        "c": np.array(chain.c),
        "coordinates": np.array(chain._noise._ordered(chain.coordinates), float),
        "latent_scores": chain.scores[chain._problem.latent_rows],
    }
    for name, forest in chain._forests().items():
        trees = forest.nodes.splits(), forest.nodes.leaves()[0]
        parts = *trees, forest.fitted, forest.split_gains(), np.array(forest.n_sweeps)
        state |= {f"{name}/{key}": part for key, part in zip(_FOREST_PARTS, parts, strict=True)}
    for name, value in chain.memory.items():
        array = state[f"memory/{name}"] = np.array(value)
        if not isinstance(name, str) or array.dtype.kind not in "biuf":
            raise TypeError(f"chain.memory may hold numbers and arrays, by name; see {name!r}.")
    return state


def thaw(state: State, problem: Problem, noise: Noise) -> Chain:
    rng = new_generator(0)
    *words, has_spare, spare = state["generator"].tolist()
    rng.bit_generator.state = {
        "bit_generator": "SFC64",
        "state": {"state": np.array(words, np.uint64)},
        "has_uint32": has_spare,
        "uinteger": spare,
    }
    chain = Chain(problem, noise, rng)
    chain._n_sweeps, chain.c = int(state["n_sweeps"]), float(state["c"])
    chain.coordinates = dict(zip(chain.coordinates, state["coordinates"].tolist(), strict=True))
    scores = chain.scores.copy()
    scores[problem.latent_rows] = state["latent_scores"]
    chain._set_scores(scores)
    for key, array in state.items():
        if key.startswith("memory/"):
            chain.memory[key.removeprefix("memory/")] = array.copy() if array.ndim else array.item()
    for name, forest in chain._forests().items():
        forest.restore(*(state[f"{name}/{part}"] for part in _FOREST_PARTS))
        set_odds(chain, name)
        if problem.settings.n_kept(chain._n_sweeps):
            forest.resume_keeping()
    return chain
