"""`make mutants` is too slow for every change, so this keeps its list in step with the code."""

import re

from helpers import ROOT


def test_each_planted_bug_has_one_place_and_tests_that_exist(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    from planted_bugs import BUGS

    stale = []
    for bug in BUGS:
        path = ROOT / "cpbart" / bug.file
        if not path.exists() or path.read_text().count(bug.right) != 1:
            stale.append((bug.name, bug.file))
        for test in bug.tests:
            file, name = re.match(r"([^:]+)(?:::(\w+))?", test).groups()
            if name and f"def {name}(" not in (ROOT / "tests" / file).read_text():
                stale.append((bug.name, test))
    assert not stale
