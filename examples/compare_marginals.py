"""Choose a marginal by cross-validation, with scikit-learn's own search."""

from scipy import stats
from sklearn.model_selection import GridSearchCV

from cpbart import CPBART
from cpbart.datasets import make_case
from cpbart.marginals import KDE
from cpbart.scoring import crps_scorer

data = make_case(3, 600, random_state=0)
candidates = {
    "auto": "auto",
    "smoother KDE": KDE(bandwidth=2),
    "empirical": "empirical",
    "gamma": stats.gamma,
    "normal": stats.norm,
}
search = GridSearchCV(
    CPBART(n_burn=300, n_draws=300, n_chains=2, random_state=0),
    {"marginal": list(candidates.values())},
    scoring=crps_scorer,
    cv=3,
).fit(data.X, data.y)

for name, score in zip(candidates, search.cv_results_["mean_test_score"], strict=True):
    print(f"{name:14} CRPS {-score:.3f}")
print("Best:", search.best_estimator_.marginal_)
