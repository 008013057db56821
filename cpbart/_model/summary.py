"""What a person reads of a fit: the summary, and the tables of its columns and its models."""

import textwrap

import numpy as np

from cpbart._data.binner import Binner, ColumnBins
from cpbart._data.level_bins import LevelBins
from cpbart._model.defaults import MAX_TREND_COLUMNS, default_b
from cpbart._model.diagnostics import diagnose
from cpbart._model.estimator_fit import EstimatorFit
from cpbart._model.model_fit import ModelFit
from cpbart._sampler.spec import ModelSpec
from cpbart._utils.tables import PAGE_WIDTH, PrintedTable, on_one_line
from cpbart._utils.types import Foreign
from cpbart.copulas import Heteroscedastic
from cpbart.copulas._resolve import BY_NAME
from cpbart.marginals import GLM
from cpbart.terms._linear import Linear
from cpbart.terms._resolve import are_alike, shown_names

_MAX_COLUMNS = 6
_MAX_HEADING = 30  # characters; about a third of a line
_MIN_IMPORTANCE = 0.02
_NAME_OF = {kind: name for name, kind in BY_NAME.items()}


class Summary(dict[str, str]):
    """Some headings with a line each. It prints as those lines."""

    def __repr__(self) -> str:
        width = max((len(own) for own in self if len(own) <= _MAX_HEADING), default=0) + 2
        lines = []
        for heading, text in self.items():
            start = on_one_line(heading)
            if len(start) > width - 2:  # it gets lines of its own
                lines += textwrap.wrap(start, PAGE_WIDTH)
                start = ""
            lines += textwrap.wrap(
                text,
                PAGE_WIDTH,
                initial_indent=f"{start:{width}}",
                subsequent_indent=" " * width,
                break_on_hyphens=False,
            )
        return "\n".join(lines)


def _copula_name(model: ModelFit) -> str:
    if model.spec.copula is None:
        return "your own"
    name = _NAME_OF.get(type(model.spec.copula), type(model.spec.copula).__name__)
    is_heavy = isinstance(model.spec.copula, Heteroscedastic) and model.spec.copula.heavy_tails
    return f"heavy-tailed {name}" if is_heavy else name


def _term_names(model: ModelFit) -> str:
    names = []
    for bound in model.posterior.terms:
        kind = type(bound.term).__name__
        effects = [name for name in shown_names(bound) if name != kind.lower()]
        names.append(f"{kind}({', '.join(effects)})" if effects else kind)
    return ", ".join(names)


def report_models(fitted: EstimatorFit) -> PrintedTable:
    fit = fitted.responses[0]
    return PrintedTable(
        model=list(range(len(fit.models))),
        weight=list(fit.shares),
        chains=[model.spec.n_chains for model in fit.models],
        copula=[_copula_name(model) for model in fit.models],
        link=[model.spec.link for model in fit.models],
        trees=[model.spec.n_trees for model in fit.models],
        terms=[_term_names(model) or "none" for model in fit.models],
    )


def _model_name(model: ModelFit) -> str:
    return _copula_name(model) + (" with a learnt link" if model.spec.link == "learnt" else "")


def _marginal(marginal: Foreign) -> str:
    """A GLM prints a heading and then a line for each coefficient, which here share a line."""
    if not isinstance(marginal, GLM):
        return repr(marginal)
    named = [f"{name} {value:.3g}" for name, value in marginal.coefficients_.items()]
    more = f" and {len(named) - _MAX_COLUMNS:,} more" if len(named) > _MAX_COLUMNS else ""
    heading = " ".join(line for line in repr(marginal).splitlines() if not line.startswith(" "))
    return f"{heading}. Coefficients: {', '.join(named[:_MAX_COLUMNS])}{more}"


def _rows(fitted: EstimatorFit) -> str:
    if fitted.sizes is None:
        return f"{max(fit.transport.n_rows for fit in fitted.responses):,.0f} effective rows"
    n_rows, n_effective = fitted.sizes
    effective = f", {n_effective:,.0f} effective rows" if round(n_effective) != n_rows else ""
    return f"{n_rows:,} rows{effective}"


def _prior_of_c(spec: ModelSpec) -> str:
    if spec.c is not None:
        return f"held at {spec.c:g}"
    b = f"{spec.b:g}"
    if spec.b == default_b(spec.n_trees, spec.terms):
        kind = "beside terms" if spec.terms else "for trees alone"
        b = f"{spec.b * spec.n_trees:g}/n_trees (the default {kind})"
    return f"inverse gamma with a={spec.a:g} and b={b}"


def _priors(models: list[ModelFit]) -> str:
    numbers: dict[str, list[str]] = {}
    for k, model in enumerate(models):
        numbers.setdefault(_prior_of_c(model.spec), []).append(str(k))
    each = [
        f"{prior} in model{'s' * (len(own) > 1)} {', '.join(own)}" for prior, own in numbers.items()
    ]
    return f"the leaf variance c is {'; '.join(each if len(each) > 1 else numbers)}"


def _default_term(fitted: EstimatorFit) -> str | None:
    """What terms=None means for this fit, where that is not the paper's trees alone."""
    if fitted.classes is not None:
        kind = "classes"
    elif fitted.coupling != "alone":
        kind = "several responses"
    elif fitted.censoring:
        kind = "a censored response"
    else:
        return None
    if fitted.binner.labels.n_columns > MAX_TREND_COLUMNS:
        return f"there is no linear term by default on a table of over {MAX_TREND_COLUMNS} columns"
    if all(own.spec.terms and are_alike(own.spec.terms[0], Linear()) for own in fitted.models):
        return f"a linear term is the default for {kind}; terms=[] leaves it out"
    return None


def summarise(fitted: EstimatorFit) -> Summary:
    first = fitted.responses[0]
    labels = fitted.binner.labels
    noun = "column" if labels.n_columns == 1 else "columns"
    lines = Summary(Data=f"{_rows(fitted)}, {labels.n_columns:,} {noun}")
    if fitted.classes is not None:
        is_ordinal = fitted.coupling == "alone" and len(fitted.classes) > 2
        lines["Classes"] = (" < " if is_ordinal else ", ").join(map(str, fitted.classes[:20]))
    for k, fit in enumerate(fitted.responses if fitted.classes is None else []):
        heading = "Marginal" if fitted.coupling == "alone" else f"Marginal of {fit.name or k}"
        lines[heading] = _marginal(fit.transport.marginal)
    if fitted.censoring:
        lines["Censoring"] = fitted.censoring

    pooled = sorted(zip(first.shares, range(len(first.models)), strict=True), reverse=True)
    if len(pooled) == 1:
        lines["Copula"] = _model_name(first.models[0])
    else:
        weight, k = pooled[0]
        lines["Copula"] = (
            f"a stack of {len(pooled)} models (see models_), led by model {k} with {weight:.0%} of "
            f"the weight: {_model_name(first.models[k])}"
        )
    terms = dict.fromkeys(filter(None, map(_term_names, first.models)))
    lines["Terms"] = "; ".join(terms) or "none"
    if default := _default_term(fitted):
        lines["Default"] = default
    if any(model.spec.has_stiff_link for model in first.models):
        lines["Link"] = (
            "beside a Forest or a Monotone, link='auto' learns a mix of y and its normal score, "
            "so that the marginal's shape does not bend their effects"
        )
    lines["Prior"] = _priors(first.models)

    importances = fitted.importances
    leading = np.argsort(-importances, kind="stable")[:_MAX_COLUMNS]
    leading = leading[importances[leading] >= _MIN_IMPORTANCE]
    listed = ", ".join(f"{labels.shown[k]} {importances[k]:.0%}" for k in leading)
    lines["Columns"] = listed or "none stands out"
    lines["Trust"] = diagnose(fitted).advice[0]
    return lines


def report_columns(binner: Binner) -> PrintedTable:
    columns = binner.columns
    return PrintedTable(
        column=list(binner.labels.shown),
        kind=["levels" if isinstance(bins, LevelBins) else bins.kind for bins in columns],
        bins=[_n_bins(bins) for bins in columns],
        gaps=[_missing_share(bins) for bins in columns],
        values=[_values(bins) for bins in columns],
    )


def _missing_share(bins: ColumnBins) -> float:
    # A file of format 1 may show that there were missing values, but not how many.
    if bins.shares is None or (len(bins.shares) == 1 and _n_bins(bins)):
        return np.nan
    return float(bins.shares[0])


def _n_bins(bins: ColumnBins) -> int:
    if isinstance(bins, LevelBins):
        return int(bins.bins.max())
    return 0 if bins.kind == "empty" else len(bins.edges) + 1


def _values(bins: ColumnBins) -> str:
    if isinstance(bins, LevelBins):
        n_more = len(bins.names) - 3
        listed = ", ".join(name[:20] for name in bins.names[:3])
        return listed + (f" and {n_more:,} more" if n_more > 0 else "")
    if bins.extent is None:
        return ""
    styles = {None: "", "point": "", "comma": ", with decimal commas"}
    style = styles.get(bins.format.style, f", {bins.format.style}")
    return f"{bins.describe(bins.extent.least)} to {bins.describe(bins.extent.most)}{style}"
