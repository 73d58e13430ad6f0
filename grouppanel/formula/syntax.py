"""Reads the spellings of R that are not Python: x^2, 0:2, x.1, as.factor and `back ticks`."""

import ast
import re
from collections.abc import Callable, Iterable
from typing import Any

from grouppanel.data.columns import in_formula
from grouppanel.exceptions import FormulaError

_QUOTED = re.compile(r"""('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`)""")
_END = r"\s*(-?\s*\w+|\([^()]*\))\s*"
_RANGE = re.compile(rf"(?<=[(,=]){_END}:{_END}(?=[,)])")
_CARET = "_was_a_caret"


def without_spacing(text: str) -> str:
    """Without spaces, Q("...") and the choice of quotes or of a power's sign. 1 2 is not 12."""
    text = re.sub(r"""\bQ\(\s*(['"])(.*?)\1\s*\)|`([^`]*)`""", r"\2\3", text)
    text = re.sub(r"(?<!\d) | (?!\d)", "", " ".join(text.split()))
    return (
        text.replace('"', "'").replace("^", "**").replace("==", "=").replace("as.factor", "factor")
    )


def for_patsy(formula: str) -> str:
    """The formula with R's names and its (a + b)^2 in patsy's spelling."""
    formula = _QUOTED.sub(lambda m: f"Q({m[0][1:-1]!r})" if m[0][0] == "`" else m[0], formula)
    formula = _outside_quotes(lambda part: re.sub(r"\bas\.factor\b", "factor", part), formula)
    masked = _masked(formula)
    in_code: list[bool] = []  # for each open bracket, whether it belongs to Python
    crossings = []
    for at, character in enumerate(masked):
        if character in "([{":
            follows_code = re.match(r"[\w)\]]", masked[:at].rstrip()[-1:])
            in_code.append(any(in_code) or character != "(" or bool(follows_code))
        elif character in ")]}" and in_code and not in_code.pop():
            crossings += [at + m.end() for m in [re.match(r"\)\s*\^", masked[at:])] if m]
    for end in reversed(crossings):
        formula = f"{formula[: end - 1]}**{formula[end:]}"
    return formula


def with_dotted_names(code: str, columns: Iterable[Any], spell: Callable[[str], str]) -> str:
    """Respell columns such as x.1, which Python reads as a name and then a number."""
    dotted = [c for c in columns if isinstance(c, str) and re.fullmatch(r"[\w.]+\.\d[\w.]*", c)]
    for name in sorted(dotted, key=len, reverse=True):
        if not name[0].isdigit():
            pattern = re.compile(r"(?<![\w.])" + r"\s*".join(map(re.escape, name)) + r"(?![\w.])")
            for found in reversed(list(pattern.finditer(_masked(code)))):
                code = code[: found.start()] + spell(name) + code[found.end() :]
    return code


def read(code: str, columns: list[Any]) -> ast.expr:
    """The syntax tree of one factor."""
    text = _with_ranges(with_dotted_names(code.strip(), columns, in_formula))
    try:
        tree = ast.parse(text, mode="eval").body
        # Python's ^ binds less tightly than +, so a power must be parsed as one. Beside & it is
        # no power, and keeps Python's precedence.
        if "^" in text and not any(map(_joins_conditions, ast.walk(tree))):
            text = _outside_quotes(lambda part: part.replace("^", f"**{_CARET}**"), text)
            tree = ast.parse(text, mode="eval").body
        return _Powers().visit(tree)
    except OverflowError:
        raise FormulaError(f"{code} has a power that is too large to be a number.") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise FormulaError(
            f"Cannot read {code!r} in the formula. {_remedy(code.strip(), columns)}"
        ) from error


def argument_of(function: str, code: str, columns: list[Any]) -> str | None:
    """The code of x, if the whole factor is ``function(x)``."""
    if not re.match(rf"\s*{function}\s*\(", code):
        return None
    call = read(code, columns)
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        return None
    if len(call.args) != 1 or call.keywords:
        raise FormulaError(f"Cannot read {code}: {function}() takes one argument, without a name.")
    return code[code.index("(") + 1 : code.rindex(")")].strip().rstrip(",")


class _Powers(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        right, caret = node.right, False
        if isinstance(right, ast.BinOp) and getattr(right.left, "id", None) == _CARET:
            node.right, caret = right.right, True
        self.generic_visit(node)
        base, exponent = _literal(node.left), _literal(node.right)
        if isinstance(node.op, ast.Pow) and base and exponent is not None:
            abs(base) ** exponent  # overflows at once, where whole numbers would take for ever
        if caret and exponent is None:
            return ast.Call(ast.Name("_caret"), [node.left, node.right], [])
        return node


def _literal(node: ast.expr) -> float | None:
    """The value of arithmetic on numbers alone."""
    for part in ast.walk(node):
        if isinstance(part, ast.Constant):
            if type(part.value) not in (int, float):
                return None
        elif not isinstance(part, ast.BinOp | ast.UnaryOp | ast.operator | ast.unaryop):
            return None
    try:
        return float(eval(ast.unparse(node), {}))
    except (ZeroDivisionError, TypeError):  # reported when the factor is evaluated
        return None


def _joins_conditions(node: ast.AST) -> bool:
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
        return False
    return any(
        isinstance(getattr(side, "op", None), ast.BitAnd) for side in (node.left, node.right)
    )


def _with_ranges(code: str) -> str:
    """0:2 as an argument; in square brackets it is a slice."""
    masked = _masked(code)
    for found in reversed(list(_RANGE.finditer(masked))):
        before = masked[: found.start()]
        if before.count("[") == before.count("]") and before.count("{") == before.count("}"):
            code = f"{code[: found.start()]}_through({found[1]}, {found[2]}){code[found.end() :]}"
    return code


def _remedy(code: str, columns: list[Any]) -> str:
    words, text = code.split(), "".join(_masked(code).split())
    if code == ".":
        return "'.' does not stand for the other columns. Name the terms, joined by +."
    for name in sorted((c for c in columns if isinstance(c, str)), key=len, reverse=True):
        spelt = re.escape("".join(name.split()))
        if spelt and in_formula(name) != name and re.search(rf"(?<!\w){spelt}(?!\w)", text):
            return f"Write the column {name!r} as {in_formula(name)}."
    if len(words) > 1 and all(word in columns for word in words):
        return f"Join terms with +, as in {' + '.join(words)}."
    if all(word.isidentifier() for word in words):
        return f"If the data had a column of that name, it would be written Q({code!r})."
    return "Terms are Python expressions joined by +, and arithmetic belongs inside I()."


def _masked(text: str) -> str:
    """Of the same length, with nothing in quotes that a pattern could match."""
    return _QUOTED.sub(lambda found: "'" * len(found[0]), text)


def _outside_quotes(change: Callable[[str], str], text: str) -> str:
    return "".join(part if j % 2 else change(part) for j, part in enumerate(_QUOTED.split(text)))
