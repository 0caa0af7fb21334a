"""What every kind of model is declared with: formulas, parameters and environmental noises."""

from .formulas import TIME, Expression, latex, named, parse, parse_condition, symbols
from .model import Model
from .noises import Dichotomous, OrnsteinUhlenbeck
from .tables import Table

__all__ = [
    "TIME",
    "Dichotomous",
    "Expression",
    "Model",
    "OrnsteinUhlenbeck",
    "Table",
    "latex",
    "named",
    "parse",
    "parse_condition",
    "symbols",
]
