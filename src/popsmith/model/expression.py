"""The language of `where`. Text is parsed into a small tree of known forms, and never run."""

import ast
import math
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from popsmith.model.errors import InputError

MAX_LENGTH = 20_000
COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"}
_OWNERS = ("households", "persons", "families")
_FORMS = "columns, numbers, 'text', == != < <= > >=, in [...], and, or, not, + - * / and parentheses"


class Node(NamedTuple):
    """`value` belongs to the leaves: a number, a text, or a column's (owner, name)."""

    kind: str
    operands: tuple["Node", ...] = ()
    value: Any = None

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


@dataclass(frozen=True)
class Expression:
    root: Node
    text: str = field(compare=False)
    place: str = field(compare=False)

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(node.value[1] for node in self.root.walk() if node.kind == "column")

    def without(self, names: Collection[str]) -> "Expression | None":
        """A test that holds wherever this one does, and needs none of these columns. None holds for everyone."""
        root = _weakened(self.root, names)
        return None if root is None else replace(self, root=root)

    def renamed(self, old: str, new: str) -> "Expression":
        return replace(self, root=_renamed(self.root, old, new))

    def both(self, other: "Expression | None") -> "Expression":
        if other is None:
            return self
        return replace(self, root=Node("and", (self.root, other.root)), text=f"({self.text}) and ({other.text})")

    def label_tests(self) -> Iterator[tuple[str, str]]:
        """Each (column, text) that the expression compares."""
        for node in self.root.walk():
            if node.kind in COMPARISONS.values():
                for column, text in (node.operands, node.operands[::-1]):
                    if column.kind == "column" and text.kind == "text":
                        yield column.value[1], text.value


def _renamed(node: Node, old: str, new: str) -> Node:
    if node.kind == "column" and node.value[1] == old:
        return Node("column", value=(None, new))
    return node._replace(operands=tuple(_renamed(operand, old, new) for operand in node.operands))


def _weakened(node: Node, names: Collection[str]) -> Node | None:
    if not any(part.kind == "column" and part.value[1] in names for part in node.walk()):
        return node
    if node.kind not in ("and", "or"):
        return None
    parts = [_weakened(operand, names) for operand in node.operands]
    kept = tuple(part for part in parts if part is not None)
    if not kept or (node.kind == "or" and len(kept) < len(parts)):
        return None
    return kept[0] if len(kept) == 1 else Node(node.kind, kept)


class _Unsupported(Exception):
    pass


def parse_expression(text: str, place: str, max_depth: int = 50) -> Expression:
    """`place` says where the text came from, for messages."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place}: the expression is longer than {MAX_LENGTH:,} characters. Shorten it.")
    too_deep = f"it is nested more than {max_depth} deep (the setting limits.expression_depth)"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(_one_line(text), mode="eval")
        return Expression(_Translator(too_deep).node(tree.body, max_depth), text.strip(), place)
    except (RecursionError, MemoryError):
        cause = too_deep
    except _Unsupported as error:
        cause = str(error)
    except (SyntaxError, ValueError, OverflowError) as error:
        cause = too_deep if "too many nested" in str(error) else "it is not well formed (equality is written ==)"
    raise InputError(f"{place}: cannot read {text[:200]!r}: {cause}. Use only {_FORMS}.")


def _one_line(text: str) -> str:
    """Joins lines, and turns `a name` in backticks into a subscript, leaving quoted text alone."""
    pieces = r"""("[^"]*"|'[^']*')|`([^`]*)`|[\r\n]"""
    return re.sub(pieces, lambda m: m[1] or (" " if m[2] is None else f"_[{m[2]!r}]"), text).strip()


class _Translator:
    def __init__(self, too_deep: str) -> None:
        self.too_deep = too_deep

    def node(self, tree: ast.expr, room: int) -> Node:
        if room < 0:
            raise _Unsupported(self.too_deep)
        match tree:
            case ast.BoolOp(op, values):
                return Node("and" if isinstance(op, ast.And) else "or", tuple(self.node(v, room - 1) for v in values))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                return self._bitwise(tree, room)
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC:
                return Node(ARITHMETIC[type(op)], (self.node(left, room - 1), self.node(right, room - 1)))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return Node("not", (self.node(operand, room - 1),))
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.node(operand, room - 1)
                negative = inner.kind == "number"
                return _number(-inner.value) if negative else Node("-", (_number(0), inner))
            case ast.Compare(left, ops, comparators):
                pairs = zip([left, *comparators], ops, comparators, strict=False)
                tests = tuple(self._compare(a, op, b, room - 1) for a, op, b in pairs)
                return tests[0] if len(tests) == 1 else Node("and", tests)
            case ast.Call(ast.Attribute(subject, name), arguments, []):
                return self._method(subject, name, arguments, room - 1)
        return _leaf(tree)

    def _bitwise(self, tree: ast.BinOp, room: int) -> Node:
        # A long chain of & or | leans left; flattening it keeps its length from counting as depth.
        parts, rest = [tree.right], tree.left
        while isinstance(rest, ast.BinOp) and type(rest.op) is type(tree.op):
            parts.append(rest.right)
            rest = rest.left
        operands = tuple(self.node(part, room - 1) for part in reversed([*parts, rest]))
        if any(operand.kind in ("number", "text") for operand in operands):
            raise _Unsupported("each comparison beside & or | needs its own parentheses")
        return Node("and" if isinstance(tree.op, ast.BitAnd) else "or", operands)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, room: int) -> Node:
        if isinstance(op, ast.In | ast.NotIn):
            test = self._among(left, right, room)
            return test if isinstance(op, ast.In) else Node("not", (test,))
        if type(op) not in COMPARISONS:
            raise _Unsupported("'is' is not supported")
        return Node(COMPARISONS[type(op)], (self.node(left, room), self.node(right, room)))

    def _among(self, subject: ast.expr, choices: ast.expr, room: int) -> Node:
        if not isinstance(choices, ast.List | ast.Tuple | ast.Set):
            raise _Unsupported("a list in [brackets] is expected")
        left = self.node(subject, room)
        return Node("or", tuple(Node("==", (left, self.node(choice, room))) for choice in choices.elts))

    def _method(self, subject: ast.expr, name: str, arguments: list[ast.expr], room: int) -> Node:
        match name, arguments:
            case "isin", [choices]:
                return self._among(subject, choices, room)
            case "isna" | "isnull", []:
                return Node("missing", (self.node(subject, room),))
            case "notna" | "notnull", []:
                return Node("not", (Node("missing", (self.node(subject, room),)),))
            case "fillna", [fallback]:
                return Node("fill", (self.node(subject, room), self.node(fallback, room)))
            case "between", [low, high]:
                above = self._compare(subject, ast.GtE(), low, room)
                return Node("and", (above, self._compare(subject, ast.LtE(), high, room)))
        raise _Unsupported(f".{name}(...) is not supported")


def _number(value: float) -> Node:
    return Node("number", value=float(value))


def _leaf(tree: ast.expr) -> Node:
    match tree:
        case ast.Constant(str(text)):
            return Node("text", value=text)
        case ast.Constant(int(number) | float(number)):
            return _number(number)
        case ast.Attribute(ast.Name("np"), "inf"):
            return _number(math.inf)
        case ast.Name(name):
            return Node("column", value=(None, name))
        case ast.Attribute(ast.Name(owner), name) if owner in _OWNERS:
            return Node("column", value=(owner, name))
        case ast.Subscript(ast.Name(owner), ast.Constant(str(name))) if owner in (*_OWNERS, "_"):
            return Node("column", value=(None if owner == "_" else owner, name))
    raise _Unsupported(f"{ast.unparse(tree)[:60]!r} is not supported")
