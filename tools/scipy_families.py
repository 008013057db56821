"""Fit and predict with every SciPy family as the marginal, under a cap on time and memory.

Each must work, or be refused by name. Arguments choose families. It needs Linux or macOS.
"""

import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from cpbart import CPBART

MAX_SECONDS, MAX_BYTES = 20, 4 * 10**9
EXAMPLES = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}


def attempt(name: str, is_frozen: bool) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    warnings.simplefilter("ignore")
    family = getattr(stats, name)
    distribution = family(*EXAMPLES[name])
    rng = np.random.default_rng(0)
    is_slow = name in ("studentized_range", "kstwo")
    y = rng.random(60) if is_slow else distribution.rvs(60, random_state=rng)
    X = np.c_[stats.rankdata(y) + rng.normal(0, 20, 60)]
    model = CPBART(
        marginal=distribution if is_frozen else family, n_burn=20, n_draws=10, n_chains=1
    )
    try:
        dist = model.fit(X, y).predict_dist(X[:3])
        dist.mean()
        assert np.isfinite([dist.median(), dist.logpdf(y[:3])]).all()
    except ValueError as error:
        if name not in str(error):
            raise
        print(f"{name}: {error}", flush=True)


def main() -> int:
    n_failed = 0
    CPBART(n_burn=1, n_draws=1).fit(np.eye(3), [0.1, 0.5, 0.7])  # the imports
    for name in sys.argv[1:] or EXAMPLES:
        for is_frozen in (True, False):
            started = time.perf_counter()
            context = multiprocessing.get_context("fork")
            process = context.Process(target=attempt, args=(name, is_frozen))
            process.start()
            process.join(MAX_SECONDS)
            process.kill()
            seconds = time.perf_counter() - started
            n_failed += process.exitcode != 0
            if process.exitcode != 0 or seconds > MAX_SECONDS / 4:
                outcome = "works" if process.exitcode == 0 else "FAILED"
                print(f"{name}, frozen={is_frozen}: {outcome} after {seconds:.0f} s", flush=True)
    return n_failed


if __name__ == "__main__":
    sys.exit(main())
