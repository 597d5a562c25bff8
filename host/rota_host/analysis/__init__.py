"""Reliability analysis of a converter. docs/reliability.md describes the models."""

from rota_host.analysis.assessment import Assessment, Comparison, CurvePoint, assess, compare
from rota_host.analysis.contacts import Contacts
from rota_host.analysis.estimates import Estimate
from rota_host.analysis.montecarlo.sampling import Sampling
from rota_host.analysis.search import FewestSpares, Optimum, fewest_spares, optimize

__all__ = [
    "Assessment",
    "Comparison",
    "Contacts",
    "CurvePoint",
    "Estimate",
    "FewestSpares",
    "Optimum",
    "Sampling",
    "assess",
    "compare",
    "fewest_spares",
    "optimize",
]
