"""From an estimator's arguments to the models that its chains run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cpbart._sampler.chain import Copula
from cpbart._sampler.settings import Settings
from cpbart._utils.types import Arguments
from cpbart.copulas import Stack
from cpbart.copulas._resolve import copy_of, is_built_in
from cpbart.copulas._stack import AUTO, OWN_ARGUMENTS
from cpbart.terms import Term
from cpbart.terms._resolve import are_alike, copies_of


@dataclass(frozen=True)
class Recipe:
    copula: Copula
    terms: list[Term]
    settings: Settings

    def with_link_chosen(self, needs_learning: bool) -> "Recipe":
        """link="auto" is learnt if the response needs it. A user's copula may not allow that."""
        if self.settings.link != "auto":
            return self
        link = "learnt" if needs_learning and is_built_in(self.copula) else "copula"
        return replace(self, settings=replace(self.settings, link=link))


def recipes_of(arguments: Arguments, default_terms: list[Term]) -> list[Recipe]:
    shared = default_terms if arguments["terms"] is None else copies_of(arguments["terms"])
    stack = arguments["copula"]
    if isinstance(stack, str) and stack == "auto":
        stack = AUTO
    if not isinstance(stack, Stack):
        return [_recipe(arguments, shared)]

    models = stack.models
    if not (
        isinstance(models, list | tuple) and models and all(isinstance(m, Mapping) for m in models)
    ):
        raise TypeError(f"The models of a Stack must be a list of dictionaries; got {models!r}.")
    allows_terms = arguments["terms"] is None or bool(shared)
    recipes = []
    for k, model in enumerate(models):
        if unknown := model.keys() - OWN_ARGUMENTS:
            raise ValueError(f"A model of a Stack may set {OWN_ARGUMENTS}; got {min(unknown)!r}.")
        own = copies_of(model.get("terms")) if allows_terms else []
        terms = [
            *shared,
            *(term for term in own if not any(are_alike(term, other) for other in shared)),
        ]
        recipe = _recipe({**arguments, "copula": "gaussian", **model}, terms)
        # The chains are dealt out in turn, and no model goes without.
        n_chains = max(len(range(k, recipe.settings.n_chains, len(models))), 1)
        recipes.append(replace(recipe, settings=replace(recipe.settings, n_chains=n_chains)))
    return recipes


def _recipe(arguments: Arguments, terms: list[Term]) -> Recipe:
    settings = Settings.from_saved(arguments, has_terms=bool(terms))
    return Recipe(copy_of(arguments["copula"]), terms, settings)
