"""Tampering with a result or a case."""

from functools import reduce
from operator import getitem


def changed(model, path, change):
    """`path` has names and positions, with dots between them."""
    fields = model.model_dump()
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    holder = reduce(getitem, parents, fields)
    holder[last] = change(holder[last])
    return type(model).model_validate(fields)
