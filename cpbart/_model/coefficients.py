"""A term's coefficients as the effects that a reader would take them for."""

import numpy as np

from cpbart._data.binner import Binner
from cpbart._data.number_bins import NumberBins
from cpbart._data.rows import Rows
from cpbart._model.export import named_draws
from cpbart._model.importance import sample_of_rows
from cpbart._model.model_fit import ModelFit
from cpbart._predictive.posterior import evaluate
from cpbart._sampler.terms import BoundTerm
from cpbart._utils import checks
from cpbart._utils.coding import IS_VALUE, coded
from cpbart._utils.types import Floats
from cpbart.terms import Groups, Linear
from cpbart.terms._groups import effect_names

_N_ROWS = 512
_N_DRAWS = 250  # of each chain


def effect_draws(model: ModelFit, bound: BoundTerm, name: str, binner: Binner) -> Floats:
    """By (draw, coefficient), in units of the noise."""
    step = max(model.posterior.shape[1] // _N_DRAWS, 1)
    draws = named_draws(model)[name][:, ::step].astype(float)
    draws = draws.reshape(-1, draws.shape[-1])
    if isinstance(bound.term, Linear):
        draws = _whole_effects(model, bound, draws, step) * _units(bound, binner, 0)
    elif isinstance(bound.term, Groups) and (position := effect_names(bound).index(name)):
        units = _units(bound, binner, len(bound.columns.groups))
        draws *= units[bound.constants["factors"] > 0][position - 1]
    if model.posterior.has_variance_forest and model.input is not None:
        # A variance forest sets the noise, whose typical size is then the unit.
        rows = sample_of_rows(model.input, _N_ROWS)[0]
        log_variances = evaluate(model.posterior, rows, step)[1]
        assert log_variances is not None
        draws *= np.exp(-log_variances.mean(axis=2).reshape(-1, 1) / 2)
    return draws


def _units(bound: BoundTerm, binner: Binner, first_column: int) -> Floats:
    """The change in each coded column for which its effect is shown.

    That is from 0 to 1 for an indicator, from one value to the other for a column of two, and
    otherwise one standard deviation.
    """
    constants = bound.constants
    units = constants["factors"] * (constants["most"] - constants["least"])
    for k, (column, level) in enumerate(constants["sources"].tolist()):
        bins = binner.columns[bound.columns.own[first_column + column]]
        if level == IS_VALUE and isinstance(bins, NumberBins) and len(bins.edges) > 1:
            units[k] = 1
    return units


def _whole_effects(model: ModelFit, bound: BoundTerm, coefficients: Floats, step: int) -> Floats:
    """What the term and the trees make of each column together.

    The trees take a share of any column that they see, so the term's own coefficient is too small
    and too uncertain. Instead each row takes the column from another row, and the change in its
    whole location is regressed on the change in the coded column.
    """
    columns, levels = bound.constants["sources"].T
    effects = coefficients.copy()
    if model.input is not None:
        rows, others = sample_of_rows(model.input, _N_ROWS)

        def location_and_features(own: Rows) -> tuple[Floats, Floats]:
            location = evaluate(model.posterior, own, step)[0].reshape(len(effects), -1)
            return location, coded(
                bound.constants, own.matrix(bound.columns.own), within_range=False
            )

        location, features = location_and_features(rows)
        for column in np.unique(columns).tolist():
            moved = location_and_features(rows.with_column_from(bound.columns.own[column], others))
            own = columns == column
            changes = (moved[1] - features)[:, own].astype(float)
            # The term's own part is known exactly, even for a level that the sample lacks.
            of_the_rest = moved[0] - location - coefficients[:, own] @ changes.T
            effects[:, own] += of_the_rest @ np.linalg.pinv(changes, 1e-5).T
    elif set(bound.columns.own) - set(bound.columns.hidden):
        checks.warn(
            "The trees took a share of these effects, which is left out, since the model was saved "
            "without its training table. Save it with training_data=True."
        )
    # Of three or more levels, only the differences from their mean are identified.
    for column in np.unique(columns).tolist():
        if (own := (columns == column) & (levels >= 0)).sum() > 1:
            effects[:, own] -= effects[:, own].mean(axis=1, keepdims=True)
    return effects
