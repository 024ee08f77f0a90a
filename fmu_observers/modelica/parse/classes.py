"""The grammar of files, classes, declarations and modifiers.

It also takes what older versions of the language allowed, such as annotations between elements.
"""

import functools
from pathlib import Path

from fmu_observers.common.errors import InputError
from fmu_observers.modelica.parse import syntax
from fmu_observers.modelica.parse.clauses import ClauseParser
from fmu_observers.modelica.parse.syntax import ClassDefinition, Declaration, Modifier
from fmu_observers.modelica.refusal import Fault, unsupported

_KINDS = {"model", "block", "class", "package", "function", "record", "connector", "type"}
_CLASS_PREFIXES = {"encapsulated", "partial", "expandable", "operator", "pure", "impure"}
_ELEMENT_PREFIXES = {"redeclare", "final", "inner", "outer", "replaceable", "each"}
_TYPE_PREFIXES = {"flow", "stream", "discrete", "parameter", "constant", "input", "output"}


@functools.lru_cache(maxsize=256)
def parse(path: Path, text: str) -> syntax.StoredDefinition:
    """The classes of a file. The result is shared, and must not be changed."""
    parser = ClassParser(path, text)
    try:
        return parser.file()
    except RecursionError:
        raise InputError(
            f"{parser.span}: this is nested too deeply. Split it with intermediate variables."
        ) from None
    except Fault as fault:
        raise InputError(f"{fault.span}: {fault}") from None


class ClassParser(ClauseParser):
    def file(self) -> syntax.StoredDefinition:
        within: tuple[str, ...] = ()
        if self.accept("within"):
            if self.token.text != ";":
                within = tuple(part.name for part in self.name().parts)
            self.expect(";")
        classes: dict[str, ClassDefinition] = {}
        while self.token.kind != "eof":
            _add_class(classes, self._class(self._prefixes({"final"})))
            self.expect(";")
        return syntax.StoredDefinition(within, classes)

    def _prefixes(self, allowed: set[str]) -> frozenset[str]:
        found = set()
        while self.token.text in allowed and (self.following.kind == "word" or self._at_global()):
            found.add(self.take())
        return frozenset(found)

    def _at_global(self) -> bool:
        """Whether a keyword and `.Name` follow, and not a package that is named like a prefix."""
        return self.following.text == "." and self.token.text not in _CLASS_PREFIXES

    def _at_class(self) -> bool:
        is_prefix = self.token.text in _CLASS_PREFIXES and self.following.kind == "word"
        return is_prefix or self.token.text in _KINDS

    def _class(self, prefixes: frozenset[str]) -> ClassDefinition:
        prefixes |= self._prefixes(_CLASS_PREFIXES)
        span = self.span
        if self.token.text not in _KINDS and "operator" not in prefixes:
            raise self.unexpected("a class, such as `model NAME`")
        kind = self.take() if self.token.text in _KINDS else "package"
        extends_replaced = self.accept("extends")
        found = ClassDefinition(span, self.identifier(), kind, prefixes)
        if extends_replaced:
            found.prefixes |= {"redeclare"}
            found.bases.append(syntax.ExtendsClause(span, None, self._modifier()))
        elif self.accept("="):
            self._short_class(found)
            return found
        found.description = self.description()
        self._composition(found)
        self.expect("end", found.name)
        return found

    def _short_class(self, found: ClassDefinition) -> None:
        def literal() -> str:
            name = self.identifier()
            self.comment()
            return name

        found.is_short = True
        if self.accept("enumeration"):
            self.expect("(")
            is_open = self.accept(":") or self.token.text == ")"
            found.literals = () if is_open else tuple(self.separated(literal))
            self.expect(")")
        else:
            found.prefixes |= self._prefixes(_TYPE_PREFIXES)
            base = self.name()
            if str(base) == "der":
                found.external = syntax.ExternalClause(base.span, "der", None, self.call(base))
            else:
                found.dimensions = self.subscripts()
                found.bases.append(syntax.ExtendsClause(base.span, base, self._modifier()))
        found.description = self.comment()

    def _composition(self, owner: ClassDefinition) -> None:
        visibility: frozenset[str] = frozenset()
        while self.token.text != "end":
            if self.token.text in ("public", "protected"):
                visibility = frozenset({self.take()}) - {"public"}
            elif self.at_section():
                owner.sections.append(self.section())
            else:
                self._element(owner, visibility)
                self.comment()
                self.expect(";")

    def _element(self, owner: ClassDefinition, visibility: frozenset[str]) -> None:
        span = self.span
        if self.token.text in ("annotation", ";"):
            return
        if self.accept("import"):
            self._import(owner)
        elif self.accept("extends"):
            base = self.name()
            owner.bases.append(syntax.ExtendsClause(span, base, self._modifier(), bool(visibility)))
        elif self.accept("external"):
            language = self.string() if self.token.kind == "string" else "C"
            result, call = None, None
            if self.token.text not in ("annotation", ";"):
                name = self.name(with_subscripts=True)
                if self.accept("="):
                    result, name = name, self.name()
                call = self.call(name)
            owner.external = syntax.ExternalClause(span, language, result, call)
        else:
            for element in self._declared(visibility | self._prefixes(_ELEMENT_PREFIXES), True):
                if isinstance(element, Declaration):
                    owner.components.append(element)
                else:
                    _add_class(owner.classes, element)

    def _import(self, owner: ClassDefinition) -> None:
        name = self.name()
        if self.accept("="):
            owner.imports[str(name)] = self.name()
        elif self.accept(".*"):
            owner.wildcards.append(name)
        elif not self.accept("."):
            owner.imports[name.parts[-1].name] = name
        elif self.accept("*"):
            owner.wildcards.append(name)
        else:
            self.expect("{")
            for part in self.separated(lambda: syntax.NamePart(self.span, self.identifier())):
                owner.imports[part.name] = syntax.DottedName(name.span, (*name.parts, part))
            self.expect("}")

    def _declared(
        self, prefixes: frozenset[str], may_be_several: bool
    ) -> list[Declaration | ClassDefinition]:
        """A class or some components, with the clause that constrains them."""
        found: list[Declaration | ClassDefinition]
        if self._at_class():
            found = [self._class(prefixes)]
        else:
            prefixes |= self._prefixes(_TYPE_PREFIXES)
            kind, dimensions = self.name(), self.subscripts()
            found = [self._component(kind, dimensions, prefixes)]
            while may_be_several and self.accept(","):
                found.append(self._component(kind, dimensions, prefixes))
        if "replaceable" in prefixes and (self.accept("constrainedby") or self.accept("extends")):
            self.name()
            constraint, description = self._modifier(), self.comment()
            for element in found:
                element.constraint = constraint
                element.description = element.description or description
        return found

    def _component(
        self, kind: syntax.DottedName, dimensions: syntax.Subscripts, prefixes: frozenset[str]
    ) -> Declaration:
        name, dimensions = self.identifier(), self.subscripts() + dimensions
        found = Declaration(kind.span, name, kind, prefixes, dimensions, self._modifier())
        found.modifier.is_final = "final" in prefixes
        found.condition = self.expression() if self.accept("if") else None
        found.description = self.description()
        if self.annotation():
            found.prefixes |= {"Evaluate"}
        return found

    def _modifier(self) -> Modifier:
        found = Modifier(self.span)
        if self.accept("("):
            if self.token.text != ")":
                self.separated(lambda: self._argument(found))
            self.expect(")")
        if self.accept("=") or self.accept(":="):
            if self.token.text == "break":
                raise unsupported("`break` in a modifier", self.span)
            found.value = self.expression()
        return found

    def _argument(self, owner: Modifier) -> None:
        span, prefixes = self.span, self._prefixes(_ELEMENT_PREFIXES)
        if self.token.text == "break":
            raise unsupported("`break` in a modifier", self.span)
        if prefixes & {"redeclare", "replaceable"}:
            (element,) = self._declared(prefixes, False)
            path, found = [element.name], Modifier(span, redeclared=element)
        else:
            path, found = [part.name for part in self.name().parts], self._modifier()
            found.span, found.is_final = span, "final" in prefixes
            self.description()
        for name in path[:0:-1]:
            found = Modifier(span, arguments={name: [found]})
        found.is_each = "each" in prefixes
        earlier = owner.arguments.setdefault(path[0], [])
        if any(_overlap(found, other) for other in earlier):
            raise Fault(f"'{'.'.join(path)}' is modified twice here. Remove one.", span)
        earlier.append(found)


def _overlap(first: Modifier, second: Modifier) -> bool:
    return bool(first.value and second.value and first.value != second.value) or any(
        _overlap(one, other)
        for name, modifiers in first.arguments.items()
        for one in modifiers
        for other in second.arguments.get(name, ())
    )


def _add_class(classes: dict[str, ClassDefinition], found: ClassDefinition) -> None:
    if classes.setdefault(found.name, found) is not found:
        raise Fault(f"the class '{found.name}' is defined twice. Rename one.", found.span)
