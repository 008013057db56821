"""The page on the architecture is true of the code."""

import ast
import re
import sys

from cpbart import CPBART
from helpers import ROOT, table

PAGE = (ROOT / "docs" / "architecture.md").read_text()
STEPS = r"^\| [^|]+ \| `(\w+)` \|(?: [^|]+ \|)? `(\S+\.py)` \|$"


def types_made_by(work):
    """The module of each of the package's classes whose constructor runs, by the class's name."""
    made = {}

    def watch(frame, event, _):
        if event == "call" and frame.f_code.co_name == "__init__":
            kind = type(frame.f_locals.get("self"))
            if kind.__module__.startswith("cpbart._"):
                made[kind.__name__] = kind.__module__

    sys.setprofile(watch)
    try:
        work()
    finally:
        sys.setprofile(None)
    return made


def test_a_fit_and_a_prediction_make_the_types_that_it_names_and_no_others_on_their_path():
    X, y = table()
    model = CPBART(n_burn=5, n_draws=5, n_jobs=1, random_state=0)
    made = types_made_by(lambda: model.fit(X, y).predict(X[:3]))
    named = re.findall(STEPS, PAGE, re.MULTILINE)
    assert len(named) == len(dict(named)) == 16 + 5
    for name, path in named:
        assert f"class {name}:" in (ROOT / "cpbart" / path).read_text()
    assert dict(named).keys() - made.keys() == {"Predictive"}  # whose module is the public one
    on_path = {name for name in made if made[name].split(".")[1] in ("_model", "_sampler")}
    assert on_path <= dict(named).keys()


def test_every_class_has_a_docstring():
    bare = [
        f"{path.name}: {node.name}"
        for path in (ROOT / "cpbart").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert not bare
