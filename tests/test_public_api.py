"""What is public stays for good: public_api.txt only gains names and optional arguments."""

import doctest
import inspect
import pkgutil
import re
from dataclasses import fields, is_dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest

import cpbart
from helpers import ROOT, fit, table
from own_code import Variant

MODULES = ["copulas", "datasets", "inspection", "marginals", "plot", "scoring", "terms", "testing"]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("cpbart")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    # scikit-learn adds the set_*_request methods.
    return sorted(n for n in names if not n.startswith("_") and not n.endswith("_request"))


def public_objects():
    for module in [cpbart, *(getattr(cpbart, name) for name in MODULES)]:
        for name in sorted(module.__all__):
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            for member in members(value) if inspect.isclass(value) else []:
                yield f"{module.__name__}.{name}.{member}", getattr(value, member, None)


def described():
    # The library makes these, so how they are made is not promised.
    made_for_you = ("Predictive", "Chain", "Diagnostics", "Simulation", "Marginal", "Copula")
    made_for_you += ("Warning", "Term", "Effect", "Contrast", "ShapleyValues")
    for name, value in public_objects():
        is_called = inspect.isroutine(value) or inspect.isclass(value)
        yield name + (signature(value) if is_called and not name.endswith(made_for_you) else "")


def test_names_and_signatures_are_pinned():
    assert list(described()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


def test_nothing_else_looks_public():
    found = [module.name for module in pkgutil.walk_packages(cpbart.__path__, "cpbart.")]
    assert sorted(name for name in found if "._" not in name) == [f"cpbart.{m}" for m in MODULES]


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "reference.md").read_text()
    listed = set(re.findall(r" (cpbart\.\S+)$", reference, re.MULTILINE))
    modules = [cpbart, *(getattr(cpbart, name) for name in MODULES)]
    names = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert listed == names - {"cpbart.Marginal", "cpbart.Copula"}  # those have a second home
    for name, value in public_objects():
        is_code = inspect.isroutine(value) or inspect.isclass(value) or isinstance(value, property)
        assert not is_code or value.__doc__, name


def test_a_chain_has_no_attribute_but_the_pinned_ones():
    def look(chain):
        seen.update(name for name in dir(chain) if not name.startswith("_"))

    seen = set()
    fit(*table(), copula=Variant(cpbart.copulas.Noise(), look), n_burn=0, n_draws=1)
    assert sorted(seen) == members(cpbart.copulas.Chain)


@pytest.fixture(scope="module")
def namespace():
    """What the docstrings' examples take as given."""
    X, y = table(n=100)
    model = fit(X, y)
    names = {name.split(".")[-1]: value for name, value in top_level_objects()}
    given = {"X": X, "y": y, "model": model, "dist": model.predict_dist(X)}
    return {**names, **given, "np": np, "plot": cpbart.plot, "inspection": cpbart.inspection}


def top_level_objects():
    for module in [cpbart, *(getattr(cpbart, name) for name in MODULES)]:
        for name in sorted(module.__all__):
            value = getattr(module, name)
            if inspect.isroutine(value) or inspect.isclass(value):
                yield f"{module.__name__}.{name}", value


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", dict(top_level_objects()))
def test_every_docstring_has_an_example_that_runs(name, namespace):
    text = dict(top_level_objects())[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, namespace, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert attempted and not failed
