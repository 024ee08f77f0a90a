"""The grammar of equations, statements and the comments that may follow them."""

from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.parse.expressions import ExpressionParser
from fmu_observers.modelica.parse.syntax import Clauses, Syntax
from fmu_observers.modelica.refusal import Span

_AFTER_CLAUSES = {
    *("end", "else", "elseif", "elsewhen", "equation", "algorithm", "public", "protected"),
    *("external", ""),
}


class ClauseParser(ExpressionParser):
    def description(self) -> str:
        return "".join(self.separated(self.string, "+")) if self.token.kind == "string" else ""

    def annotation(self) -> bool:
        """Skip an annotation, whatever it holds. True if it says `Evaluate = true`."""
        if not self.accept("annotation"):
            return False
        self.expect("(")
        depth, outermost = 1, []
        while depth:
            text = self.take()
            depth += (text == "(") - (text == ")")
            if depth == 1:
                outermost.append(text)
        return " Evaluate = true " in f" {' '.join(outermost)} "

    def comment(self) -> str:
        description = self.description()
        self.annotation()
        return description

    def at_section(self) -> bool:
        word = self.following.text if self.token.text == "initial" else self.token.text
        return word in ("equation", "algorithm")

    def section(self) -> syntax.CodeSection:
        span, is_initial = self.span, self.accept("initial")
        is_algorithm = self.take() == "algorithm"
        return syntax.CodeSection(span, is_algorithm, is_initial, self._clauses(is_algorithm))

    def _clauses(self, is_algorithm: bool) -> Clauses:
        found = []
        while self.token.text not in _AFTER_CLAUSES and not self.at_section():
            if self.token.text not in ("annotation", ";"):
                found.append(self._clause(is_algorithm))
            self.comment()
            self.expect(";")
        return found

    def _clause(self, is_algorithm: bool) -> Syntax:
        span, word = self.span, self.token.text
        if word in ("if", "when", "for") or (word == "while" and is_algorithm):
            clause = self._compound(span, self.take(), is_algorithm)
            self.expect("end", word)
            return clause
        if is_algorithm and word in ("break", "return"):
            return syntax.JumpClause(span, self.take())
        if not is_algorithm and self.accept("connect"):
            self.expect("(")
            first = self.name(with_subscripts=True)
            self.expect(",")
            second = self.name(with_subscripts=True)
            self.expect(")")
            return syntax.ConnectClause(span, first, second)
        left, sign = self.expression(), ":=" if is_algorithm else "="
        if isinstance(left, syntax.FunctionCall) and self.token.text not in ("=", ":="):
            return left
        self.expect(sign)
        return syntax.Equality(span, left, self.expression())

    def _compound(self, span: Span, word: str, is_algorithm: bool) -> Syntax:
        def branch(opening: str = "then") -> tuple[Syntax, Clauses]:
            condition = self.expression()
            self.expect(opening)
            return condition, self._clauses(is_algorithm)

        if word == "for":
            iterators = self.iterators()
            self.expect("loop")
            return syntax.ForClause(span, iterators, self._clauses(is_algorithm))
        if word == "while":
            return syntax.WhileClause(span, *branch("loop"))
        if word == "when":
            return syntax.WhenClause(span, self.separated(branch, "elsewhen"))
        branches = self.separated(branch, "elseif")
        otherwise = self._clauses(is_algorithm) if self.accept("else") else []
        for condition, then in reversed(branches):
            otherwise = [syntax.IfClause(span, condition, then, otherwise)]
        return otherwise[0]
