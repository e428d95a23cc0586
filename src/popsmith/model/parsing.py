"""Parses expressions, such as `where`, including the pandas forms that control files use. The text is never run."""

import ast
import math
import re
import warnings
from typing import Any

from popsmith.model.errors import InputError
from popsmith.model.expression import Expression, Node

MAX_LENGTH = 20_000
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**"}
_COMPARING_METHODS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_FUNCTIONS = {
    ("where", 3): "where",
    ("minimum", 2): "min",
    ("maximum", 2): "max",
    ("abs", 1): "abs",
    ("logical_and", 2): "and",
    ("logical_or", 2): "or",
    ("logical_not", 1): "not",
}
_TEXT_TESTS = ("startswith", "endswith", "contains", "match", "fullmatch", "isdigit", "isnumeric")
_TEXT_STEPS = ("len", "lower", "upper", "strip", "slice", "zfill")
_OWNERS = ("households", "persons", "families")
_FORMS = "columns, numbers, 'text', == != < <= > >=, in [...], and, or, not, + - * / and parentheses"


class _Unsupported(Exception):
    pass


def parse_expression(text: str, place: str, max_depth: int = 50) -> Expression:
    """Parses the text, or raises `InputError`. `place` says where the text came from, for messages."""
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
    except (SyntaxError, ValueError, TypeError, OverflowError) as error:
        cause = too_deep if "too many nested" in str(error) else "it is not well formed (equality is written ==)"
    raise InputError(f"{place}: cannot read {text[:200]!r}: {cause}. Use only {_FORMS}.")


def _one_line(text: str) -> str:
    """Joins lines, and turns `a name` in backticks into a subscript, leaving quoted text alone."""
    pieces = r"""("[^"]*"|'[^']*')|`([^`]*)`|[\r\n]"""
    return re.sub(pieces, lambda m: m[1] or (" " if m[2] is None else f"_[{m[2]!r}]"), text).strip()


class _Translator:
    """Translates Python's syntax tree into `Node`s. `depth_left` is how much deeper the expression may nest."""

    def __init__(self, too_deep: str) -> None:
        self.too_deep = too_deep

    def node(self, tree: ast.expr, depth_left: int) -> Node:
        if depth_left < 0:
            raise _Unsupported(self.too_deep)
        match tree:
            case ast.BoolOp(op, values):
                return Node(
                    "and" if isinstance(op, ast.And) else "or", tuple(self.node(v, depth_left - 1) for v in values)
                )
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                return self._bitwise(tree, depth_left)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return Node(_ARITHMETIC[type(op)], (self.node(left, depth_left - 1), self.node(right, depth_left - 1)))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return Node("not", (self.node(operand, depth_left - 1),))
            case ast.UnaryOp(ast.USub(), operand):
                inner = self.node(operand, depth_left - 1)
                negative = inner.kind == "number"
                return _number(-inner.value) if negative else Node("-", (_number(0), inner))
            case ast.Compare(left, ops, comparators):
                pairs = zip([left, *comparators], ops, comparators, strict=False)
                tests = tuple(self._compare(a, op, b, depth_left - 1) for a, op, b in pairs)
                return tests[0] if len(tests) == 1 else Node("and", tests)
            case ast.Call(ast.Attribute(ast.Name("np" | "pd"), name), arguments, []):
                return self._function(name, arguments, depth_left - 1)
            case ast.Call(ast.Attribute(ast.Attribute(subject, "str"), name), arguments, keywords):
                return _string_method(self.node(subject, depth_left - 1), name, arguments, keywords)
            case ast.Subscript(ast.Attribute(subject, "str"), ast.Slice(start, stop, None)):
                ends = [start or ast.Constant(None), stop or ast.Constant(None)]
                return _string_method(self.node(subject, depth_left - 1), "slice", ends, [])
            case ast.Subscript(ast.Attribute(subject, "str"), ast.Constant(int(index))):
                return Node("text step", (self.node(subject, depth_left - 1),), ("slice", (index, index + 1)))
            case ast.Call(
                ast.Attribute(subject, "between"), [low, high], [ast.keyword("inclusive", ast.Constant(ends))]
            ):
                return self._between(subject, low, high, str(ends), depth_left - 1)
            case ast.Call(ast.Attribute(subject, "clip"), arguments, keywords):
                given = dict(zip(("lower", "upper"), arguments, strict=False)) | {k.arg: k.value for k in keywords}
                return self._clipped(subject, given.get("lower"), given.get("upper"), depth_left - 1)
            case ast.Call(ast.Attribute(subject, name), arguments, []):
                return self._method(subject, name, arguments, depth_left - 1)
        return _leaf(tree)

    def _bitwise(self, tree: ast.BinOp, depth_left: int) -> Node:
        # A long chain of & or | leans left; flattening it keeps its length from counting as depth.
        parts, rest = [tree.right], tree.left
        while isinstance(rest, ast.BinOp) and type(rest.op) is type(tree.op):
            parts.append(rest.right)
            rest = rest.left
        operands = tuple(self.node(part, depth_left - 1) for part in reversed([*parts, rest]))
        if any(operand.kind in ("number", "text") for operand in operands):
            raise _Unsupported("each comparison beside & or | needs its own parentheses")
        return Node("and" if isinstance(tree.op, ast.BitAnd) else "or", operands)

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, depth_left: int) -> Node:
        if isinstance(op, ast.In | ast.NotIn):
            test = self._membership(left, right, depth_left)
            return test if isinstance(op, ast.In) else Node("not", (test,))
        if type(op) not in _COMPARISONS:
            raise _Unsupported("'is' is not supported")
        return Node(_COMPARISONS[type(op)], (self.node(left, depth_left), self.node(right, depth_left)))

    def _membership(self, subject: ast.expr, choices: ast.expr, depth_left: int) -> Node:
        match choices:
            case ast.Call(ast.Name("list"), [inner], []):
                return self._membership(subject, inner, depth_left - 1)
            case ast.Call(ast.Name("range") | ast.Attribute(ast.Name("np"), "arange"), [_, *_] as ends, []):
                return _in_range(self.node(subject, depth_left), [self.node(end, depth_left) for end in ends])
        if not isinstance(choices, ast.List | ast.Tuple | ast.Set):
            raise _Unsupported("a list in [brackets] is expected")
        left = self.node(subject, depth_left)
        return Node("or", tuple(Node("==", (left, self.node(choice, depth_left))) for choice in choices.elts))

    def _method(self, subject: ast.expr, name: str, arguments: list[ast.expr], depth_left: int) -> Node:
        match name, arguments:
            case "isin", [choices]:
                return self._membership(subject, choices, depth_left)
            case "isna" | "isnull", []:
                return Node("missing", (self.node(subject, depth_left),))
            case "notna" | "notnull", []:
                return Node("not", (Node("missing", (self.node(subject, depth_left),)),))
            case "fillna", [fallback]:
                return Node("fill", (self.node(subject, depth_left), self.node(fallback, depth_left)))
            case "between", [low, high]:
                return self._between(subject, low, high, "both", depth_left)
            case "astype", [ast.Name(dtype) | ast.Attribute(ast.Name("np"), dtype) | ast.Constant(str(dtype))]:
                return _as_type(self.node(subject, depth_left), dtype.lower())
            case "abs", []:
                return Node("abs", (self.node(subject, depth_left),))
            case _, [other] if name in _COMPARING_METHODS:
                return Node(_COMPARING_METHODS[name], (self.node(subject, depth_left), self.node(other, depth_left)))
        raise _Unsupported(f".{name}(...) is not supported")

    def _function(self, name: str, arguments: list[ast.expr], depth_left: int) -> Node:
        if kind := _FUNCTIONS.get((name, len(arguments))):
            return Node(kind, tuple(self.node(argument, depth_left) for argument in arguments))
        if not arguments:
            raise _Unsupported(f"{name}() is not supported")
        return self._method(arguments[0], "isna" if name == "isnan" else name, arguments[1:], depth_left)

    def _between(self, subject: ast.expr, low: ast.expr, high: ast.expr, ends: str, depth_left: int) -> Node:
        if ends not in ("both", "left", "right", "neither"):
            raise _Unsupported("'inclusive' is 'both', 'left', 'right' or 'neither'")
        above = self._compare(subject, ast.GtE() if ends in ("both", "left") else ast.Gt(), low, depth_left)
        return Node(
            "and",
            (above, self._compare(subject, ast.LtE() if ends in ("both", "right") else ast.Lt(), high, depth_left)),
        )

    def _clipped(self, subject: ast.expr, low: ast.expr | None, high: ast.expr | None, depth_left: int) -> Node:
        node = self.node(subject, depth_left)
        for kind, limit in (("max", low), ("min", high)):
            if limit is not None and not (isinstance(limit, ast.Constant) and limit.value is None):
                node = Node(kind, (node, self.node(limit, depth_left)))
        return node


def _in_range(subject: Node, ends: list[Node]) -> Node:
    if len(ends) > 3 or any(end.kind != "number" for end in ends) or (len(ends) == 3 and ends[2].value <= 0):
        raise _Unsupported("a range takes up to three numbers, and its step must be positive")
    start, stop, step = [*[_number(0)] * (len(ends) == 1), *ends, _number(1)][:3]
    on_step = Node("==", (Node("%", (Node("-", (subject, start)), step)), _number(0)))
    return Node("and", (Node(">=", (subject, start)), Node("<", (subject, stop)), on_step))


def _as_type(subject: Node, dtype: str) -> Node:
    if re.fullmatch(r"u?int\d*", dtype):
        return Node("whole", (subject,))
    if re.fullmatch(r"float\d*", dtype):
        return Node("*", (subject, _number(1)))
    if dtype in ("bool", "bool_"):
        return Node("!=", (subject, _number(0)))
    if dtype in ("str", "string"):
        return Node("text step", (subject,), ("slice", (None, None)))
    raise _Unsupported(f"the type {dtype!r} is not supported")


def _string_method(subject: Node, name: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> Node:
    """Translates a call of a pandas `.str` method."""
    given = tuple(map(ast.literal_eval, arguments))
    options = {keyword.arg: ast.literal_eval(keyword.value) for keyword in keywords}
    argument_types = (
        (int, type(None)) if name in ("slice", "zfill") else (str, tuple) if name.endswith("with") else (str,)
    )
    argument_counts = {"slice": (1, 2), "strip": (0, 1)}.get(
        name, (0,) if name[:2] in ("is", "le", "lo", "up") else (1,)
    )
    is_valid = len(given) in argument_counts and all(isinstance(argument, argument_types) for argument in given)
    if name not in (*_TEXT_TESTS, *_TEXT_STEPS) or not is_valid or options.keys() - {"na", "regex", "case"}:
        raise _Unsupported(f".str.{name}(...) is not supported with these arguments")
    if name in _TEXT_STEPS:
        return Node("text step", (subject,), (name, given))
    test = Node("text test", (subject,), _pattern(name, given, options))
    return Node("or", (test, Node("missing", (subject,)))) if options.get("na") is True else test


def _pattern(name: str, given: tuple[Any, ...], options: dict[str | None, Any]) -> str:
    """Writes a text test as a regular expression for Polars, whose matching time is linear for any pattern."""
    import polars as pl

    texts = [str(text) for text in (given[0] if given and isinstance(given[0], tuple) else given)]
    literal = name.endswith("with") or not options.get("regex", True)
    body = "|".join(map(pl.escape_regex, texts) if literal else texts) if texts else r"\d+"
    start, end = "^" * (name not in ("contains", "endswith")), "$" * (name not in ("contains", "startswith", "match"))
    pattern = f"{'(?i)' * (not options.get('case', True))}{start}(?:{body}){end}"
    try:
        pl.Series([""]).str.contains(pattern)
    except pl.exceptions.PolarsError:
        raise _Unsupported(f"the pattern {body[:60]!r} is not supported") from None
    return pattern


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
        case ast.Attribute(ast.Name("np"), "nan"):
            return _number(math.nan)
        case ast.Name(name):
            return Node("column", value=(None, name))
        case ast.Attribute(ast.Name(owner), name) if owner in _OWNERS:
            return Node("column", value=(owner, name))
        case ast.Subscript(ast.Name(owner), ast.Constant(str(name))) if owner in (*_OWNERS, "_"):
            return Node("column", value=(None if owner == "_" else owner, name))
    raise _Unsupported(f"{ast.unparse(tree)[:60]!r} is not supported")
