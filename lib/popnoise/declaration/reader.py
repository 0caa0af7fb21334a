"""Read the text of a formula by recursive descent. Nothing in it is ever executed.

The grammar is that of Python's expressions. It adds ``^`` for powers, ``&``, ``|`` and ``~`` for
the words ``and``, ``or`` and ``not``, and the signs that come with a formula copied from a paper.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from . import operations
from .operations import FormulaError, condition, number, tamed

#: Words of the grammar, which cannot be declared as names.
KEYWORDS = ("and", "or", "not", "if", "else", "True", "False")
_LONGEST_TEXT, _LONGEST_NUMBER = 200_000, 400
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_DIGITS = r"[0-9](?:_?[0-9])*"
_TOKEN = re.compile(
    rf"""(?P<blank>\s+|\#[^\n]*|\\\n|(?:np|numpy|math|sp|sympy)\.(?=[^\W\d]))
    | (?P<number>(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)
    | (?P<superscript>⁻?[{_SUPERSCRIPTS}]+)
    | (?P<name>[^\W\d][^\W{_SUPERSCRIPTS}]*(?:[\u0300-\u036f][^\W{_SUPERSCRIPTS}]*)*)
    | (?P<sign>\*\*|//|&&|\|\||[<>=!]=|[-+*/%^<>(),&|~!−–×·⋅÷≤≥≠])""",
    re.VERBOSE,
)
_SYNONYMS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "!": "not"}
_SYNONYMS |= dict(zip("−–×·⋅÷≤≥≠", ["-", "-", "*", "*", "*", "/", "<=", ">=", "!="], strict=True))
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_DIVISIONS = {"%": operations.modulo, "//": lambda a, b: tamed(operations.floor(tamed(a / b)))}
_CONSTANTS = {"pi": sp.pi, "π": sp.pi, "True": sp.true, "False": sp.false}
_HINTS = {"=": "; compare with ==", "[": "; use round brackets", "{": "; use round brackets"}
_END = "the end"


def normal(name: str) -> str:
    """One spelling for letters that look alike, such as the keyboard's µ and the Greek μ."""
    return unicodedata.normalize("NFKC", name)


def _tokens(text: str) -> list[str]:
    if len(text) > _LONGEST_TEXT:
        raise FormulaError(operations.TOO_LONG)
    tokens, position = [], 0
    while position < len(text):
        if not (match := _TOKEN.match(text, position)):
            sign = text[position]
            raise FormulaError(
                f"is not a formula of names, numbers and functions: it has {sign!r}"
                + _HINTS.get(sign, "")
            )
        if match.lastgroup == "superscript":
            tokens += ["**", *["-"] * match[0].count("⁻"), normal(match[0].lstrip("⁻"))]
        elif match.lastgroup != "blank":
            tokens.append(_SYNONYMS.get(match[0], match[0]))
        position = match.end()
    if len(tokens) > operations.MOST_PARTS:
        raise FormulaError(operations.TOO_LONG)
    return tokens


def _literal(token: str) -> sp.Expr:
    if len(token) > _LONGEST_NUMBER:
        raise FormulaError(f"holds a number of more than {_LONGEST_NUMBER} digits")
    if math.isinf(float(token)):
        raise FormulaError(operations.TOO_LARGE)
    digits = token.replace("_", "")
    if digits.isdigit():
        return tamed(sp.Integer(int(digits)))
    return sp.Float(digits) if float(token) else sp.Float(0)


class Unreadable(FormulaError):
    """The text does not follow the grammar."""


class _Reader:
    """Each method reads one level of precedence, from the loosest to the tightest."""

    def __init__(self, text: str, table: Mapping[str, sp.Symbol]) -> None:
        self.ahead = [_END, *reversed(_tokens(text))]
        self.table, self.names = table, {normal(name): symbol for name, symbol in table.items()}
        self.depth = 0

    def take(self, *wanted: str) -> str | None:
        return self.ahead.pop() if self.ahead[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        if not self.take(wanted):
            found = self.ahead[-1]
            product = found == "(" or (found[0].isalnum() and found not in (_END, *KEYWORDS))
            hint = "; write * for a product" if product else ""
            raise Unreadable(f"expected {_shown(wanted)} but found {_shown(found)}{hint}")

    def nested(self, read: Callable[[], Any]) -> Any:
        self.depth += 1
        if self.depth > operations.DEEPEST:
            raise FormulaError(operations.TOO_DEEP)
        result = read()
        self.depth -= 1
        return result

    def series(self, word: str, read: Callable[[], Any]) -> list[Any]:
        items = [read()]
        while self.take(word):
            items.append(read())
        return items

    def choice(self) -> Any:
        cases, value = [], self.either()
        while self.take("if"):
            cases.append((value, self.either()))
            self.expect("else")
            value = self.either()
        return tamed(operations.piecewise(*cases, (value, sp.true))) if cases else value

    def either(self) -> Any:
        items = self.series("or", self.both)
        return tamed(sp.Or(*map(condition, items))) if items[1:] else items[0]

    def both(self) -> Any:
        items = self.series("and", self.negation)
        return tamed(operations.every(*items)) if items[1:] else items[0]

    def negation(self) -> Any:
        if self.take("not"):
            return sp.Not(condition(self.nested(self.negation)))
        return self.comparison()

    def comparison(self) -> Any:
        left, links = self.sum(), []
        while sign := self.take(*_RELATIONS):
            right = self.sum()
            links.append(operations.compare(_RELATIONS[sign], number(left), number(right)))
            left = right
        return tamed(operations.every(*links)) if links else left

    def sum(self) -> Any:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = number(self.product())
            terms.append(term if sign == "+" else -term)
        return tamed(sp.Add(*map(number, terms))) if terms[1:] else terms[0]

    def product(self) -> Any:
        result, depth = self.signed(), self.depth
        switches: list[Any] = []
        while sign := self.take("*", "/", "//", "%"):
            if operations.is_condition(result):
                switches, result = [result], sp.S.One
            if sign in ("//", "%"):
                self.depth += 1  # each wraps all that came before it
                left, right = (
                    operations.switched(number(result), switches),
                    self.nested(self.signed),
                )
                result, switches = _DIVISIONS[sign](left, number(right)), []
            elif operations.is_condition(right := self.signed()) and sign == "*":
                switches.append(right)
            else:
                left, right = number(result), number(right)
                result = tamed(left * right if sign == "*" else left / right)
                if len(sp.Mul.make_args(result)) > operations.MOST_FACTORS:
                    raise FormulaError(
                        f"has more than {operations.MOST_FACTORS} factors in a product"
                    )
        self.depth = depth
        return operations.switched(number(result), switches) if switches else result

    def signed(self) -> Any:
        if sign := self.take("+", "-"):
            value = number(self.nested(self.signed))
            return value if sign == "+" else -value
        base = self.atom()
        if self.take("**"):
            return tamed(operations.power(number(base), number(self.nested(self.signed))))
        return base

    def arguments(self) -> list[Any]:
        items = []
        while not self.take(")"):
            items.append(self.choice())
            if not self.take(","):
                self.expect(")")
                break
        return items

    def atom(self) -> Any:
        token = self.ahead.pop()
        if token == "(":
            items = self.nested(self.arguments)
            if not items:
                raise Unreadable("a pair of brackets is empty")
            return tuple(items) if items[1:] else items[0]
        if token[0] in "0123456789.":
            return _literal(token)
        if token == _END or token in KEYWORDS[:5] or not (token[0].isalnum() or token[0] == "_"):
            raise Unreadable(f"expected a name or a number but found {_shown(token)}")
        if (function := operations.function(token)) and self.take("("):
            return function(*self.nested(self.arguments))
        if (value := self.names.get(normal(token), _CONSTANTS.get(token))) is not None:
            return value
        if function:
            raise Unreadable(f"the function {token} needs its arguments in brackets")
        if self.ahead[-1] == "(":
            raise FormulaError(f"uses the unknown name {token[:40]!r}, which is no function")
        raise FormulaError(unknown(token, self.table))


def _shown(token: str) -> str:
    return token if token == _END else repr(token[:40])


def unknown(name: str, table: Mapping[str, sp.Symbol]) -> str:
    hint = ". Euler's number is exp(1)" if name in ("e", "E") else ""
    return f"uses the unknown name {name[:40]!r}; known: {', '.join(table) or 'none'}{hint}"


def read(text: str, table: Mapping[str, sp.Symbol]) -> Any:
    """The number or condition that ``text`` stands for."""
    reader = _Reader(text, table)
    items = reader.series(",", reader.choice)
    reader.expect(_END)
    return tuple(items) if items[1:] else items[0]
