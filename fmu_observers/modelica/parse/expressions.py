"""The parser's view of the tokens, and the grammar of expressions."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.parse.syntax import DottedName, Syntax
from fmu_observers.modelica.parse.text import Token, tokenize
from fmu_observers.modelica.refusal import Fault, Span

T = TypeVar("T")

# The keywords of early versions. Later ones, such as `stream`, are names in old models.
_KEYWORDS = {
    *("algorithm", "and", "annotation", "block", "break", "class", "connect", "connector"),
    *("constant", "discrete", "each", "else", "elseif", "elsewhen", "encapsulated", "end"),
    *("enumeration", "equation", "extends", "external", "false", "final", "flow", "for"),
    *("function", "if", "import", "in", "inner", "input", "loop", "model", "not", "or", "outer"),
    *("output", "package", "parameter", "partial", "protected", "public", "record", "redeclare"),
    *("replaceable", "return", "then", "true", "type", "when", "while", "within"),
}
_RELATION, _PRODUCT, _POWER = 3, 5, 6
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "<>"), _RELATION),
    **dict.fromkeys(("+", "-", ".+", ".-"), 4),
    **dict.fromkeys(("*", "/", ".*", "./"), _PRODUCT),
    **dict.fromkeys(("^", ".^"), _POWER),
}
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "a": "", "b": "", "f": "", "v": ""}


class ExpressionParser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text = path, text
        self._tokens = [*tokenize(text), *[Token("eof", "", len(text))] * 3]
        self._at = 0
        self.token = self._tokens[0]

    @property
    def span(self) -> Span:
        return Span(self._path, self._text, self.token.offset)

    @property
    def following(self) -> Token:
        return self._tokens[self._at + 1]

    def take(self) -> str:
        text = self.token.text
        if self.token.kind in ("eof", "unclosed"):
            raise self.unexpected("more")
        self._at += 1
        self.token = self._tokens[self._at]
        return text

    def accept(self, text: str) -> bool:
        return self.token.text == text and bool(self.take())

    def expect(self, *texts: str) -> None:
        for text in texts:
            if not self.accept(text):
                raise self.unexpected(f"`{text}`")

    def unexpected(self, wanted: str) -> Fault:
        token, before = self.token, self._tokens[self._at - 1]
        if token.kind == "unclosed":
            return Fault("syntax error: this comment or string is never closed.", self.span)
        if wanted == "`;`" and "\n" in self._text[before.offset + len(before.text) : token.offset]:
            span = self.span._replace(offset=before.offset)
            return Fault("syntax error: expected `;` after this.", span)
        found = "the end of the file" if token.kind == "eof" else f"`{token.text[:30]}`"
        return Fault(
            f"syntax error: expected {wanted}, and found {found}. "
            "Correct the text at or just before here.",
            self.span,
        )

    def separated(self, rule: Callable[[], T], separator: str = ",") -> list[T]:
        found = [rule()]
        while self.accept(separator):
            found.append(rule())
        return found

    def identifier(self) -> str:
        if self.token.kind != "word" or self.token.text in _KEYWORDS:
            raise self.unexpected("a name")
        return self.take()

    def string(self) -> str:
        if self.token.kind != "string":
            raise self.unexpected("a string")
        return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), self.take()[1:-1])

    def name(self, with_subscripts: bool = False) -> DottedName:
        span, is_global, parts = self.span, self.accept("."), []
        while True:
            at, name = self.span, self.identifier()
            parts.append(syntax.NamePart(at, name, self.subscripts() if with_subscripts else ()))
            if self.token.text != "." or self.following.kind != "word":
                return DottedName(span, tuple(parts), is_global)
            self.take()

    def subscripts(self) -> syntax.Subscripts:
        if not self.accept("["):
            return ()
        found = self.separated(lambda: None if self.accept(":") else self.expression())
        self.expect("]")
        return tuple(found)

    def iterators(self) -> syntax.Iterators:
        def iterator() -> tuple[str, Syntax | None]:
            return self.identifier(), self.expression() if self.accept("in") else None

        return tuple(self.separated(iterator))

    def expression(self) -> Syntax:
        span, first = self.span, self._operation(1)
        if not self.accept(":"):
            return first
        second = self._operation(1)
        if not self.accept(":"):
            return syntax.RangeExpression(span, first, None, second)
        return syntax.RangeExpression(span, first, second, self._operation(1))

    def _operation(self, lowest: int) -> Syntax:
        """Operators of at least that precedence. Like most tools, it takes `a*-b`."""
        span = self.span
        left: Syntax
        if self.token.text == "not":
            left = syntax.UnaryOperation(span, self.take(), self._operation(_RELATION))
        elif self.token.text in ("+", "-", ".+", ".-"):
            sign = self.take()[-1]
            left = syntax.UnaryOperation(span, sign, self._operation(max(lowest, _PRODUCT)))
        else:
            left = self._primary()
        while (level := _PRECEDENCE.get(self.token.text, 0)) >= lowest:
            links: list[tuple[str, Syntax]] = []
            while _PRECEDENCE.get(self.token.text) == level:
                if links and level in (_RELATION, _POWER):
                    raise self.unexpected("parentheses that say which operator comes first")
                links.append((self.take(), self._operation(level + 1)))
            left = syntax.OperatorChain(span, left, links)
        return left

    def _primary(self) -> Syntax:
        span, (kind, text, _) = self.span, self.token
        if kind == "number":
            return syntax.LiteralValue(span, float(self.take()))
        if kind == "string":
            return syntax.LiteralValue(span, self.string())
        if text in ("true", "false"):
            return syntax.LiteralValue(span, self.take() == "true")
        if self.accept("end"):
            return syntax.LastIndex(span)
        if text == "if":
            return self._if_expression()
        if self.accept("("):
            return self._parenthesised(span)
        if self.accept("{"):
            return self._array(span)
        if self.accept("["):
            rows = self.separated(lambda: self.separated(self.expression), ";")
            self.expect("]")
            return syntax.MatrixExpression(span, rows)
        if self.accept("function"):
            return self.call(self.name(), is_partial=True)
        if text != "." and (kind != "word" or text in _KEYWORDS):
            raise self.unexpected("an expression")
        name = self.name(with_subscripts=True)
        return self.call(name) if self.token.text == "(" else name

    def _if_expression(self) -> Syntax:
        span = self.span
        self.take()
        condition = self.expression()
        self.expect("then")
        then = self.expression()
        if self.token.text == "elseif":
            return syntax.IfExpression(span, condition, then, self._if_expression())
        self.expect("else")
        return syntax.IfExpression(span, condition, then, self.expression())

    def _parenthesised(self, span: Span) -> Syntax:
        inside = self.separated(
            lambda: None if self.token.text in (",", ")") else self.expression()
        )
        self.expect(")")
        if len(inside) > 1 or inside[0] is None:
            return syntax.OutputList(span, inside)
        subscripts = self.subscripts()
        return syntax.Subscripted(span, inside[0], subscripts) if subscripts else inside[0]

    def _array(self, span: Span) -> Syntax:
        elements = [] if self.token.text == "}" else self.separated(self.expression)
        found: Syntax = syntax.ArrayExpression(span, elements)
        if len(elements) == 1 and self.accept("for"):
            found = syntax.Comprehension(span, elements[0], self.iterators())
        self.expect("}")
        return found

    def call(self, function: DottedName, is_partial: bool = False) -> syntax.FunctionCall:
        call = syntax.FunctionCall(function.span, function, [], {}, is_partial)

        def argument() -> None:
            if self.following.text == "=" and self.token.text not in call.named:
                name = self.identifier()
                self.take()
                call.named[name] = self.expression()
            elif call.named:
                raise self.unexpected("the name of another input, with `=`")
            else:
                value = self.expression()
                if self.accept("for"):
                    value = syntax.Comprehension(value.span, value, self.iterators())
                    call.is_reduction = True
                call.arguments.append(value)

        self.expect("(")
        if self.token.text != ")":
            self.separated(argument)
        self.expect(")")
        return call
