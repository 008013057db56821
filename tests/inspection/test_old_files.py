"""The files of earlier releases can be questioned too."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cpbart import CPBART, CPBARTClassifier, JointCPBART, inspection
from saved_models import ROWS, SAVED

FILES = {f"1-{name}": CPBART for name in ("gaussian", "heteroscedastic", "student_t")}
FILES |= {f"2-{name}": CPBART for name in ("auto", "censored", "weighted")}
FILES |= {"2-joint": JointCPBART, "2-ordinal": CPBARTClassifier, "2-unordered": CPBARTClassifier}


@pytest.mark.filterwarnings("ignore::cpbart.ExtrapolationWarning", "ignore:The two values lack")
@pytest.mark.parametrize("name", FILES)
def test_the_answers_agree_with_the_files_own_predictions(name):
    model = FILES[name].load(SAVED / f"format-{name}.cpbart")
    rows, which = ROWS[:4], {"response": 0}
    if isinstance(model, CPBARTClassifier):
        which = {"response": model.classes_[0]}
        means = [model.predict_proba(rows.assign(a=a))[:, 0] for a in (-0.5, 0.5)]
        explained = model.predict_proba(rows)[:, 0]
    else:
        means = [model.predict(rows.assign(a=a)).reshape(4, -1)[:, 0] for a in (-0.5, 0.5)]
        explained = model.predict(rows, quantiles=[0.5]).reshape(4, -1)[:, 0]
    effects = inspection.contrast(model, rows, "a", (-0.5, 0.5), **which)
    # The draws of a stack are resampled.
    error = 0.01 + effects.draws.std() / np.sqrt(len(effects.draws))
    assert_allclose(effects.estimate, means[1] - means[0], atol=error)
    result = inspection.shapley(model, rows, ROWS[4:7], **which)
    assert_allclose(result.base_values + result.values.sum(axis=1), explained, atol=1e-9)
    assert set(inspection.trees(model, **which)["column"]) <= {*ROWS, None}
    assert np.isfinite(inspection.terms(model, **which)["estimate"]).all()
