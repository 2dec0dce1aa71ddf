import pyomo.environ as pyo

from lotwise import Column, Table

TABLES = [Table("market", ["scenario"], [Column("demand")])]
FIRST_STAGE = ["order"]


def build(case, scenario):
    d = scenario["demand"]
    m = pyo.ConcreteModel()
    m.order = pyo.Var(domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(bounds=(0, d))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    return m
