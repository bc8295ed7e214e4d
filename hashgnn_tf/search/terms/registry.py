"""The table of terms: the package's own, and those that a program has registered."""

import dataclasses
import re
from typing import TypeVar

from hashgnn_tf.errors import InputError
from hashgnn_tf.runtime import scratch
from hashgnn_tf.search.model.item_table import ItemTable
from hashgnn_tf.search.model.tables import Tables
from hashgnn_tf.search.scoring import JOBS
from hashgnn_tf.search.terms.content import NewItems, Words, WordsLast
from hashgnn_tf.search.terms.inner_product import InnerProduct
from hashgnn_tf.search.terms.neighbours import Neighbours
from hashgnn_tf.search.terms.popularity import Lifetime, Popularity
from hashgnn_tf.search.terms.recency import JustSeen, Recency, Seen
from hashgnn_tf.search.terms.repeats import RepeatCount
from hashgnn_tf.search.terms.sequence import After, AfterLast, Together, TogetherLast
from hashgnn_tf.search.terms.shapes import ItemTerm, ItemToItemTerm, SeenTerm, Term

BUILT_IN: dict[str, type[Term]] = {
    term.name: term
    for terms in (
        (Popularity, Lifetime, NewItems),
        (Words, WordsLast),
        (Neighbours, After, AfterLast, Together, TogetherLast),
        (RepeatCount, Seen, Recency, JustSeen),
    )
    for term in terms
}
REGISTERED: dict[str, type[Term]] = {}
Kind = TypeVar("Kind", bound=type[Term])


def register_term(term: Kind) -> Kind:
    """Adds a term to the score of the `hashgnn_plus` models that this process trains from now on.

    Validation chooses its weight from its `grid`. It can be used as a class decorator.

    Args:
        term: A subclass of `ItemTerm`, `ItemToItemTerm` or `SeenTerm`. It replaces an earlier one
            of the same name.

    Returns:
        The class itself.

    Raises:
        InputError: If it has none of those shapes, or if its name is missing or taken.
    """
    if not (isinstance(term, type) and issubclass(term, ItemTerm | ItemToItemTerm | SeenTerm)):
        raise InputError(
            f"A term is a subclass of ItemTerm, ItemToItemTerm or SeenTerm. Received: {term!r}"
        )
    name = getattr(term, "name", None)
    if not re.fullmatch("[a-z][a-z0-9_]*", name or "") or name in (*BUILT_IN, InnerProduct.name):
        raise InputError(
            "A term needs a name of its own, of small letters, digits and underscores. "
            f"Received: {name!r}"
        )
    REGISTERED[term.name] = term
    return term


def terms_of(tables: Tables, job: str = "user") -> list[Term]:
    """Lists the terms of a model, apart from the inner product.

    Args:
        tables: The model. A term whose numbers it stores needs no code to answer queries.
        job: One of `JOBS`.

    Returns:
        The terms that have a weight, in the order in which they are added.

    Raises:
        InputError: If a term is unknown, or if an item-to-item term has a negative weight.
    """
    kinds = dict(BUILT_IN)
    for name, weight in tables.scoring.term_weights:
        if name in REGISTERED:
            kinds[name] = REGISTERED[name]
        elif name in tables.terms:
            shape = ItemToItemTerm if isinstance(tables.terms[name], ItemTable) else ItemTerm
            kinds.setdefault(name, type(name, (shape,), {"name": name}))
        elif weight and name not in kinds:
            raise InputError(f"The term {name!r} is unknown. Import the module that registers it.")
    learned = tables.scoring.learned(job)
    terms = [
        kind(tables, learned.get(n, kind.weight_in(tables.scoring))) for n, kind in kinds.items()
    ]
    terms = [term for term in terms if term.weight or type(term) is Popularity]
    for term in terms:
        if isinstance(term, ItemToItemTerm) and term.weight < 0:
            raise InputError(f"The weight of {term.name!r} must not be negative: {term.weight}")
    return terms


def with_terms(tables: Tables) -> Tables:
    """Builds every term of a model anew.

    Args:
        tables: The model.

    Returns:
        The same model with its `terms` up to date.
    """
    terms = {term.table_name or term.name: term for job in JOBS for term in terms_of(tables, job)}
    built = {}
    for name, term in terms.items():
        scratch.set_aside()
        built[name] = term.stored(tables)
    return dataclasses.replace(tables, terms={n: t for n, t in built.items() if t is not None})
