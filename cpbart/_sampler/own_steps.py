"""Refusing what a user's own steps do, where the sampler could not keep it or allow for it."""

from dataclasses import replace

from cpbart._noise.noise import RESERVED_NAMES
from cpbart._sampler.algorithm import draw_c, sweep
from cpbart._sampler.chain import Chain
from cpbart._sampler.input import SamplerInput
from cpbart._sampler.state import CannotKeepError, ChainState, new_generator
from cpbart._utils.checks import is_numeric
from cpbart._utils.types import DrawRecord, Foreign

_TRIAL_SWEEPS = 50  # arbitrary, but a step may leave c where it is for some sweeps


def check_records(state: ChainState, asked: DrawRecord) -> None:
    """Refuse early what could not be kept at the end."""
    state.plain_memory()
    of_terms = {e.name + ending for e in state.effects for ending in ("", "_scale")}
    if clashing := of_terms & state.coordinates.keys():
        raise ValueError(
            f"A term and the copula's noise both have a {min(clashing)!r}: rename one."
        )
    taken = {*RESERVED_NAMES, "_coordinates", "_signal", *state.coordinates, *of_terms}
    for name, value in asked.items():
        if name in taken:
            raise CannotKeepError(f"A step may not record {name!r}: choose a name of its own.")
        if not is_numeric(value):
            raise CannotKeepError(f"The copula must record {name!r} as numbers of one shape.")


def check_like(first: DrawRecord, asked: DrawRecord, record: DrawRecord) -> None:
    """Refuse at once a record that could not be stacked with the first."""
    if record.keys() != first.keys():
        name = min(record.keys() ^ first.keys())
        raise CannotKeepError(
            f"The copula's steps must record the same names at every sweep: {name!r}."
        )
    for name in asked:
        if getattr(record[name], "shape", ()) != getattr(first[name], "shape", ()):
            raise CannotKeepError(f"The copula must record {name!r} as numbers of one shape.")


def check_moves_of_c(given: SamplerInput) -> None:
    """Terms and a learnt link change the posterior of c, which the paper's rule does not know.

    A rule can allow for them only through the chain. So it is tried twice on a chain of its own,
    once with the true `link_kind` and once with the paper's. If it neither evaluates the
    likelihood at another c nor moves c differently, it cannot be right.
    """
    if draw_c in given.spec.steps() or not (given.effects or given.ramps):
        return
    for n_burn in sorted({min(given.spec.n_burn, _TRIAL_SWEEPS), 0}):  # after burn-in, and in it
        spec = replace(given.spec, n_burn=n_burn)
        if _is_blind(replace(given, spec=spec, shared_effects=given.term_effects)):
            raise ValueError(
                "The copula moves c by a rule of its own, which cannot allow for terms or for a "
                "learnt link. Use draw_c or chain.log_likelihood(c=...) in its step. A censored "
                "response and classes have a linear term by default, which terms=[] removes."
            )


def _is_blind(given: SamplerInput) -> bool:
    moved_to = _first_move(_Trial(given, is_misled=False))
    try:
        return moved_to is not None and _first_move(_Trial(given, is_misled=True)) == moved_to
    except Exception:  # a step may refuse a link that it was not written for
        return False


class _Trial(Chain):
    """A chain that notes if a step tries another c, and that may claim the paper's link."""

    def __init__(self, given: SamplerInput, *, is_misled: bool) -> None:
        self.state = ChainState(given, new_generator(0))
        super().__init__(self.state)
        self.is_misled = is_misled
        self.has_tried_c = False

    @property
    def link_kind(self) -> str:
        return "linear" if self.is_misled else super().link_kind

    def log_likelihood(self, *, c: float | None = None, **others: Foreign) -> float:
        self.has_tried_c |= c is not None
        return super().log_likelihood(c=c, **others)


def _first_move(trial: _Trial) -> float | None:
    """Where the copula's steps first take c; None if they never do, or if they try it first."""
    # The last step reads c before the terms' own steps move it.
    steps = [*trial.state.input.spec.steps(), lambda chain: {"c": chain.c}]
    for _ in range(_TRIAL_SWEEPS):
        before = trial.c
        after = sweep(trial.state, trial, steps)["c"]
        if trial.has_tried_c or after != before:
            return None if trial.has_tried_c else after
    return None
