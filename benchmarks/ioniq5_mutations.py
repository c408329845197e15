"""Breaks each rule of the Ioniq 5's state machine in turn, and counts the breaks that its tests notice.

Each mutant is loaded in a forked process, so the file on disk is never changed.
"""

import ast
import copy
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import pytest
from typer import Option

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


def mutants(original: ast.Module) -> Iterator[tuple[ast.Module, ast.AST]]:
    """Each with its changed node."""
    for index, node in enumerate(ast.walk(original)):
        for fields in variants(node):
            mutant = copy.deepcopy(original)
            changed = list(ast.walk(mutant))[index]
            vars(changed).update(fields)
            yield mutant, changed


def main(most: Annotated[int | None, Option(min=1, help="Try only so many mutants.")] = None) -> int:
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    original = ast.parse(Path(engagement.__file__).read_bytes())
    assert passes(original), "the tests fail without any mutation"
    total = survivors = 0
    for mutant, changed in itertools.islice(mutants(original), most):
        total += 1
        if passes(mutant):
            survivors += 1
            print(f"survived, line {changed.lineno}: {ast.unparse(changed).splitlines()[0]}", flush=True)
    print(f"The tests noticed {total - survivors} of {total} mutants.")
    return int(survivors > 0)
