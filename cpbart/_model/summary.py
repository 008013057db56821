"""A fitted model in a few lines."""

import textwrap

import numpy as np

from cpbart._model.diagnostics import diagnose
from cpbart._model.fitted import Fitted
from cpbart._model.run import Run
from cpbart._utils.tables import PrintedTable, on_one_line
from cpbart.copulas import Heteroscedastic
from cpbart.copulas._resolve import BY_NAME
from cpbart.terms._groups import effect_names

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
                lines += textwrap.wrap(start, 88)
                start = ""
            lines += textwrap.wrap(
                text, 88, initial_indent=f"{start:{width}}", subsequent_indent=" " * width
            )
        return "\n".join(lines)


def _copula_name(run: Run) -> str:
    if run.copula is None:
        return "your own"
    name = _NAME_OF.get(type(run.copula), type(run.copula).__name__)
    is_heavy = isinstance(run.copula, Heteroscedastic) and run.copula.heavy_tails
    return f"heavy-tailed {name}" if is_heavy else name


def _term_names(run: Run) -> str:
    names = []
    for bound in run.posterior.terms:
        kind = type(bound.term).__name__
        effects = [name for name in effect_names(bound) if name != kind.lower()]
        names.append(f"{kind}({', '.join(effects)})" if effects else kind)
    return ", ".join(names)


def report_models(fitted: Fitted) -> PrintedTable:
    output = fitted.outputs[0]
    return PrintedTable(
        model=list(range(len(output.runs))),
        weight=list(output.weights),
        chains=[run.settings.n_chains for run in output.runs],
        copula=[_copula_name(run) for run in output.runs],
        link=[run.settings.link for run in output.runs],
        trees=[run.settings.n_trees for run in output.runs],
        terms=[_term_names(run) or "none" for run in output.runs],
    )


def _model_name(run: Run) -> str:
    return _copula_name(run) + (" with a learnt link" if run.settings.link == "learnt" else "")


def _rows(fitted: Fitted) -> str:
    if fitted.sizes is None:
        return f"{max(output.transport.n_rows for output in fitted.outputs):,.0f} effective rows"
    n_rows, n_effective = fitted.sizes
    effective = f", {n_effective:,.0f} effective rows" if round(n_effective) != n_rows else ""
    return f"{n_rows:,} rows{effective}"


def summarise(fitted: Fitted) -> Summary:
    first = fitted.outputs[0]
    labels = fitted.binner.labels
    noun = "column" if labels.n_columns == 1 else "columns"
    lines = Summary(Data=f"{_rows(fitted)}, {labels.n_columns:,} {noun}")
    if fitted.classes is not None:
        is_ordinal = fitted.coupling == "alone" and len(fitted.classes) > 2
        lines["Classes"] = (" < " if is_ordinal else ", ").join(map(str, fitted.classes[:20]))
    for k, output in enumerate(fitted.outputs if fitted.classes is None else []):
        heading = "Marginal" if fitted.coupling == "alone" else f"Marginal of {output.name or k}"
        lines[heading] = repr(output.transport.marginal)
    if fitted.censoring:
        lines["Censoring"] = fitted.censoring

    pooled = sorted(zip(first.weights, range(len(first.runs)), strict=True), reverse=True)
    if len(pooled) == 1:
        lines["Copula"] = _model_name(first.runs[0])
    else:
        weight, k = pooled[0]
        lines["Copula"] = (
            f"a stack of {len(pooled)} models (see models_); the most weight, {weight:.0%}, is on "
            f"model {k}, {_model_name(first.runs[k])}"
        )
    lines["Terms"] = "; ".join(dict.fromkeys(filter(None, map(_term_names, first.runs)))) or "none"

    shares_of_columns = fitted.importances
    leading = np.argsort(-shares_of_columns, kind="stable")[:_MAX_COLUMNS]
    lines["Columns"] = (
        ", ".join(
            f"{labels.shown[k]} {shares_of_columns[k]:.0%}"
            for k in leading
            if shares_of_columns[k] >= _MIN_IMPORTANCE
        )
        or "none stands out"
    )
    lines["Trust"] = diagnose(fitted).advice[0]
    return lines
