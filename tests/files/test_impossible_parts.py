"""A sound archive whose table or marginal is impossible is refused, with the reason."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cpbart import CPBART
from cpbart._io import archive
from helpers import fit, table

X, Y = table(n=200)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])


def entries(node, word):
    """Every dictionary in a header that has this key, or is of this kind."""
    if isinstance(node, dict):
        if word in node or node.get("$") == word:
            yield node
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from entries(child, word)


@pytest.mark.parametrize(
    ("marginal", "beside", "changes", "reason"),
    [
        ("auto", "are_names", {"labels": ["a", "a", "c"]}, "column names do not match"),
        ("auto", "edges", {"edges": [np.nan]}, "bin edges are impossible"),
        ("auto", "step", {"step": -0.5}, "grid is impossible"),
        (stats.norm, "scipy", {"name": "describe"}, "describe is no SciPy distribution"),
    ],
)
def test_an_impossible_part_is_named(marginal, beside, changes, reason, tmp_path):
    path = tmp_path / "model"
    fit(FRAME, np.round(2 * Y) / 2, marginal=marginal, n_burn=5, n_draws=2).save(path)
    _, header, arrays = archive.read(path)
    next(entries(header, beside)).update(changes)
    archive.write(path, header, arrays)
    with pytest.raises(ValueError, match=f"is damaged.*{reason}"):
        CPBART.load(path)
