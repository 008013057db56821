import pytest

from cpbart.datasets import make_case


@pytest.mark.parametrize(
    ("case", "n_samples", "name"),
    [(0, 10, "case"), ("1", 10, "case"), (1, 1, "n_samples"), (1, 10.5, "n_samples")],
)
def test_a_bad_argument_is_named(case, n_samples, name):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        make_case(case, n_samples)
