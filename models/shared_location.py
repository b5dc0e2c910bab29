"""Capacitated facility location in which several sites may share a customer's demand."""

from typing import Any

import pyomo.environ as pyo

from models import facility_location
from models.facility_location import Instance, annotation, generate, read

__all__ = ["Instance", "annotation", "build", "generate", "read"]


def build(instance: Instance) -> pyo.ConcreteModel:
    """x is the share of customer j's demand that site k serves."""
    m = facility_location.build(instance)
    m.name = "shared_location"
    m.x.domain = pyo.UnitInterval

    @m.Constraint(m.J, m.K)
    def only_if_open(m: Any, j: int, k: int) -> Any:
        return m.x[j, k] <= m.y[k]

    return m
