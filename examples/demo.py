"""Fit the diabetes data, score it beside two baselines, and draw three predictive densities."""

from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import train_test_split

from cpbart import CPBART, plot

X, y = load_diabetes(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

model = CPBART(copula="auto", random_state=0).fit(X_train, y_train)
dist = model.predict_dist(X_test)
print(model.summary(), end="\n\n")

linear = LinearRegression().fit(X_train, y_train)
noise = np.std(y_train - linear.predict(X_train))
distributions = {
    "cpbart": dist,
    "linear, normal noise": stats.norm(linear.predict(X_test), noise),
    "no covariates": model.marginal_,
}
levels = (np.arange(100)[:, None] + 0.5) / 100
print(f"Diabetes: {len(y_train)} training rows, {len(y_test)} held out\n")
print(f"{'':22}{'CRPS':>7}{'log score':>11}{'90% coverage':>14}")
for name, distribution in distributions.items():
    error = distribution.ppf(levels) - y_test
    crps = 2 * np.mean(((error > 0) - levels) * error)
    covered = (distribution.ppf(0.05) <= y_test) & (y_test <= distribution.ppf(0.95))
    print(f"{name:22}{crps:7.2f}{-distribution.logpdf(y_test).mean():11.3f}{covered.mean():14.2f}")

rows = np.argsort(dist.median())[[5, len(y_test) // 2, -6]]
ax = plot.densities(dist[rows], y_test[rows], labels=["low risk", "middle", "high risk"])
ax.set(
    xlabel="disease progression after a year (dashed: observed)", title="Three held-out patients"
)
ax.figure.savefig("demo.png", dpi=130)
print(f"\nSaved {Path('demo.png').resolve()}")
