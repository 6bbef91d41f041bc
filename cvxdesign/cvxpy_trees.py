"""Copies of a user's cvxpy expressions and constraints.

cvxpy's objects hold values, duals and ids that are unique only within a process. So the kept ones
are never solved: each program gets a copy of its own.
"""

import copy
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import cvxpy as cp

# What stands for a variable, or any other part, in a copy, by the `id()` of the original.
Substitutes: TypeAlias = "dict[int, cp.Expression]"


def copied_tree(node: Any, variables: Substitutes, fix: bool = False) -> Any:
    """A tree of cvxpy objects with new ids. To `fix` it is to copy its numbers as well."""
    import cvxpy as cp

    def copied(part: object) -> Any:
        return copied_tree(part, variables, fix)

    if isinstance(node, list):
        return [copied(item) for item in node]
    if isinstance(node, cp.Variable) and id(node) not in variables:
        variables[id(node)] = cp.Variable(node.shape, node.name(), **node.attributes)
    if id(node) in variables:
        return variables[id(node)]
    if isinstance(node, cp.Parameter | cp.Constant):
        return cp.Constant(copy.deepcopy(node.value)) if fix else node
    if not isinstance(node, cp.Expression | cp.Constraint | cp.Problem | cp.Minimize | cp.Maximize):
        return node
    data = node.get_data() or []
    if isinstance(node, cp.transforms.indicator):
        result = type(node)(copied(list(node.args)), *data)
    elif any(isinstance(item, cp.Expression | list) for item in data):  # an exponent, for instance
        result = type(node)(*copied(list(node.args)), *copied(data))
    else:
        result = node.copy(copied(list(node.args)))
    if isinstance(result, cp.Constraint):
        result.id = cp.Variable().id
    return result
