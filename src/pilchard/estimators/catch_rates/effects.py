"""The variables of a catch-rate formula, and which of them are factors."""

import ast
import re
from dataclasses import dataclass
from typing import cast

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError

from pilchard.errors import InputError, bad_option

FACTORS = ("region", "season", "observer")


@dataclass(frozen=True)
class Effects:
    """Variables are in lower case, as table headers are. Neither list holds the year."""

    formula: str
    factors: list[str]
    covariates: list[str]


def _error(problem: str) -> InputError:
    return bad_option("formula", f'{problem}. Write it as "year + region".')


def _variables(nodes: list[ast.AST]) -> set[str]:
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = {node for call in calls for node in ast.walk(call.func)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}


def terms_of(formula: str) -> dict[str, tuple[str, ...]]:
    """The variables in each term of a formula that has been checked."""
    terms = {}
    for term in cast(SimpleFormula, Formula(formula)):
        nodes = [node for factor in term.factors for node in ast.walk(ast.parse(factor.expr))]
        terms[str(term)] = tuple(sorted(_variables(nodes)))
    return terms


def without(formula: str, names: list[str]) -> SimpleFormula:
    """The formula less the terms that hold any of these variables."""
    kept = {term for term, variables in terms_of(formula).items() if not {*variables} & {*names}}
    return SimpleFormula([t for t in cast(SimpleFormula, Formula(formula)) if str(t) in kept])


def parse_effects(formula: str) -> Effects:
    """A variable is a factor if it is the year, one of FACTORS, or written as C(name)."""
    try:
        terms = Formula(formula)
        if not isinstance(terms, SimpleFormula):
            raise _error("must hold only fixed effects, with no ~ or |")
        trees = [ast.parse(factor.expr) for term in terms for factor in term.factors]
    except (FormulaicError, SyntaxError) as error:
        raise _error(f"cannot be read ({error})") from None
    nodes = [node for tree in trees for node in ast.walk(tree)]
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    written = _variables(nodes)
    for name in written:
        formula = re.sub(rf"\b{name}\b(?!\s*\()", name.lower(), formula)
    names = {name.lower() for name in written}
    if "year" not in names:
        raise _error("must have year among its effects")
    categorical = [call for call in calls if call.args and ast.unparse(call.func) == "C"]
    grouped = {ast.unparse(call.args[0]).lower() for call in categorical}
    factors = (names & {*FACTORS, *grouped}) - {"year"}
    return Effects(formula, sorted(factors), sorted(names - factors - {"year"}))
