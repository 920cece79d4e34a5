"""Demand processes, and the probability laws that describe them."""

from .independent import (
    Discrete,
    Gamma,
    Geometric,
    Independent,
    Lognormal,
    NegativeBinomial,
    Normal,
    Poisson,
    Uniform,
)
from .laws import Law, TableLaw, total
from .linear import Arma, Ima, Linear
from .markov import Markov, regimes_of
from .process import DEMAND_KINDS, Demand, make_demand

__all__ = [
    "DEMAND_KINDS",
    "Arma",
    "Demand",
    "Discrete",
    "Gamma",
    "Geometric",
    "Ima",
    "Independent",
    "Law",
    "Linear",
    "Lognormal",
    "Markov",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "TableLaw",
    "Uniform",
    "make_demand",
    "regimes_of",
    "total",
]
