"""Breaks each rule of the engagement state machine in turn, and counts how many breaks its tests notice.

Each mutant is loaded in a forked process, so the file on disk is never changed.
"""

import ast
import copy
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

from vil.vehicles.ioniq5 import engagement

TESTS = Path(__file__).parent.parent / "tests" / "ioniq5" / "test_engagement.py"
MODES = [mode.name for mode in engagement.Mode]
SWAPS = {
    ast.Gt: (ast.GtE, ast.Lt),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Is: (ast.IsNot,),
    ast.In: (ast.NotIn,),
    ast.And: (ast.Or,),
    ast.Or: (ast.And,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
}


def variants(node: ast.AST) -> Iterator[dict[str, object]]:
    """Fields of `node` to replace."""
    if isinstance(node, ast.If | ast.IfExp):
        for value in (True, False):  # The test is still evaluated, since it may bind a name.
            yield {"test": ast.parse(f"(({ast.unparse(node.test)}), {value})[1]", mode="eval").body}
    if isinstance(node, ast.Compare):
        yield from ({"ops": [op()]} for op in SWAPS[type(node.ops[0])])
    if isinstance(node, ast.BoolOp | ast.BinOp):
        yield from ({"op": op()} for op in SWAPS[type(node.op)])
    if isinstance(node, ast.BoolOp):
        for i in range(len(node.values)):
            rest = node.values[:i] + node.values[i + 1 :]
            yield {"values": [*rest, rest[-1]]}
    if isinstance(node, ast.UnaryOp):
        yield {"operand": ast.UnaryOp(ast.Not(), node.operand)}
    if isinstance(node, ast.Constant) and isinstance(node.value, float):
        yield from ({"value": node.value * factor} for factor in (0.9, 1.1))
    if isinstance(node, ast.Attribute) and node.attr in MODES:
        yield {"attr": MODES[(MODES.index(node.attr) + 1) % len(MODES)]}
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "_first":
        yield from ({"args": node.args[:i] + node.args[i + 1 :]} for i in range(len(node.args)))


def passes(tree: ast.Module) -> bool:
    if (child := os.fork()) == 0:
        try:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            exec(compile(ast.fix_missing_locations(tree), "mutant", "exec"), vars(engagement))
            os._exit(pytest.main(["-x", "--tb=no", "--assert=plain", "-p", "no:cacheprovider", str(TESTS)]))
        finally:
            os._exit(99)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 1), f"the tests did not run (status {status})"
    return status == 0


os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
original = ast.parse(Path(engagement.__file__).read_text())
assert passes(original), "the tests fail without any mutation"
total = survivors = 0
for index, node in enumerate(ast.walk(original)):
    for fields in variants(node):
        mutant = copy.deepcopy(original)
        target = list(ast.walk(mutant))[index]
        vars(target).update(fields)
        total += 1
        if passes(mutant):
            survivors += 1
            print(f"survived, line {node.lineno}: {ast.unparse(target).splitlines()[0]}", flush=True)
print(f"The tests noticed {total - survivors} of {total} mutants.")
sys.exit(survivors > 0)
