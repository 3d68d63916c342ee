"""Builds any model of the fast path again in linopy, operation by operation.

While `recording` is active, each expression remembers how it was made. `in_linopy` then repeats
those steps with linopy's labelled operations, and uses no coefficient of the fast path.
The last dimension is named "1", the one before it "2", and so on.
"""

import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import wraps
from unittest import mock

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from flexclear.core.optimisation import linopy_models  # noqa: F401 (it makes linopy align by label)
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation


@dataclass
class Recording:
    models: dict[Formulation, list] = field(default_factory=dict)
    """Each model has the calls that built it: their names, results and arguments."""
    seconds: float = 0.0
    """This is the CPU time that the fast path took for them."""


@contextmanager
def recording():
    record, depth = Recording(), 0

    def recorded(name, method):
        @wraps(method)
        def call(self, *arguments, **keywords):
            nonlocal depth
            depth, started = depth + 1, time.process_time()
            result = method(self, *arguments, **keywords)
            if not (depth := depth - 1):
                record.seconds += time.process_time() - started
                if isinstance(self, Formulation):
                    record.models.setdefault(self, []).append((name, result, arguments, keywords))
                else:
                    result.origin = OPERATIONS[name], (self, *arguments), keywords
            return result

        return call

    with ExitStack() as patches:
        for holder, names in ((Linear, OPERATIONS), (Formulation, ("variables", "require", "pay"))):
            for name in names:
                method = recorded(name, getattr(holder, name))
                patches.enter_context(mock.patch.object(holder, name, method))
        yield record


def in_linopy(calls):
    """Return the linopy model, the cost that is fixed, and each family with its linopy rows."""
    twin = Twin()
    for name, result, arguments, keywords in calls:
        getattr(twin, name)(result, *arguments, **keywords)
    if twin.costs:
        cost = linopy.merge(twin.costs) if len(twin.costs) > 1 else twin.costs[0]
        twin.fixed_cost += float(cost.const)
        twin.model.add_objective(cost.reset_const())
    return twin


class Twin:
    def __init__(self):
        self.model, self.costs, self.fixed_cost, self.families = linopy.Model(), [], 0.0, []
        self._made = {}

    def variables(self, made, name, upper, lower=0.0, whole=False):
        if made.labels.size:
            least, most = (labelled(np.broadcast_to(bound, made.shape)) for bound in (lower, upper))
            name = f"{name} {len(self.model.variables)}"
            variable = self.model.add_variables(least, most, name=name, integer=whole)
            self._made[id(made)] = variable.to_linexpr()

    def require(self, made, name, relation, where=True):
        mask = np.broadcast_to(where, relation.left.shape)
        if mask.any() and is_expression(left := self.of(relation.left)):
            name, mask = f"{name} {len(self.families)}", labelled(mask).astype(bool)
            rows = self.model.add_constraints(left, relation.sign, 0, name=name, mask=mask)
            self.families.append((made, rows))

    def pay(self, _, *costs):
        for cost in map(self.of, costs):
            if is_expression(cost):
                self.costs.append(cost.sum())
            else:
                self.fixed_cost += float(cost.sum())

    def of(self, value):
        """Return an expression's twin. One that holds no variable is a plain array."""
        if not isinstance(value, Linear):
            return labelled(value)
        if id(value) not in self._made:
            if value.columns.size:
                operation, arguments, keywords = value.origin
                self._made[id(value)] = operation(self, value.shape, *arguments, **keywords)
            else:
                return labelled(value.constant)
        return self._made[id(value)]

    def spread(self, value, shape):
        """Like numpy, and unlike linopy, this stretches a dimension of length one."""
        twin = self.of(value)
        short = [
            name for name, axis in axes(shape).items() if twin.sizes.get(name) == 1 < len(axis)
        ]
        return twin.isel(dict.fromkeys(short, 0), drop=True) if short else twin

    def add(self, shape, left, right):
        return self.spread(left, shape) + self.spread(right, shape)

    def multiply(self, shape, terms, weights):
        return self.spread(terms, shape) * self.spread(weights, shape)

    def select(self, shape, terms, index):
        picked = {
            name: xr.DataArray(positions[index], dims=[f"new {name}" for name in axes(shape)])
            for name, positions in zip(axes(terms.shape), np.indices(terms.shape), strict=True)
        }
        return relabelled(self.of(terms).isel(picked), shape, {f"new {n}": n for n in axes(shape)})

    def sum(self, shape, terms, dimension):
        names = list(axes(terms.shape))
        total = self.of(terms).sum(names.pop(dimension))
        return relabelled(total, shape, dict(zip(names, axes(shape), strict=True)))

    def grouped(self, shape, terms, dimension, groups, count):
        name = list(axes(shape))[dimension]
        return by_group(self.of(terms), name, groups, count)

    def product(self, shape, terms, matrix):
        entries = sparse.coo_array(matrix)
        picked = self.select(entries.col.shape, terms, entries.col) * labelled(entries.data)
        return by_group(picked, "1", entries.row, *shape)

    def lagged(self, shape, terms, weights=1.0, first=1):
        weights = np.atleast_1d(weights)
        sources = np.arange(shape[-1])[:, None] - first - np.arange(weights.shape[-1])
        is_inside = (sources >= 0) & (sources < shape[-1])
        by_lag = self.select((*shape, sources.shape[1]), terms, (..., sources % shape[-1]))
        factors = np.broadcast_to(weights[..., None, :] * is_inside, (*shape, sources.shape[1]))
        names = {str(int(name) + 1): name for name in axes(shape)}
        return relabelled((by_lag * labelled(factors)).sum("1"), shape, names)


OPERATIONS = {
    **dict.fromkeys(("__add__", "__radd__"), Twin.add),
    **dict.fromkeys(("__mul__", "__rmul__"), Twin.multiply),
    "__rmatmul__": Twin.product,
    "__getitem__": Twin.select,
    "sum": Twin.sum,
    "grouped": Twin.grouped,
    "lagged": Twin.lagged,
}


def axes(shape):
    return {str(len(shape) - place): pd.RangeIndex(size) for place, size in enumerate(shape)}


def labelled(values):
    """linopy refuses NaN, which the models have only in cells that they mask."""
    values = np.asarray(values, float)
    return xr.DataArray(np.where(np.isnan(values), 0.0, values), axes(values.shape))


def is_expression(twin):
    return isinstance(twin, linopy.LinearExpression)


def relabelled(twin, shape, names):
    cells = twin.data.drop_vars(list(twin.data.coords)).rename(names).assign_coords(axes(shape))
    return linopy.LinearExpression(cells, twin.model)


def by_group(twin, name, groups, count):
    keys = xr.DataArray(groups, {name: pd.RangeIndex(len(groups))}, name="group")
    totals = twin.groupby(keys).sum().rename(group=name)
    return totals.reindex({name: pd.RangeIndex(count)}).fillna(0)
