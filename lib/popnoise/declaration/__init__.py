"""What every kind of model is declared with: formulas, parameters and environmental noises."""

from .formulas import TIME, Expression, latex, named, parse, symbols
from .model import Model
from .noises import Dichotomous, OrnsteinUhlenbeck

__all__ = [
    "TIME",
    "Dichotomous",
    "Expression",
    "Model",
    "OrnsteinUhlenbeck",
    "latex",
    "named",
    "parse",
    "symbols",
]
