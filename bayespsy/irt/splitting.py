"""The model in which some items have parameters of their own in each group.

Such an item is replaced by one copy for each group that answered it, which the others leave blank.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bayespsy.core.bayes.priors import Assignment, Prior
from bayespsy.core.inputs.responses import MISSING
from bayespsy.core.inputs.responses.sheets import compact
from bayespsy.core.record import Array, Record, replace
from bayespsy.irt.booklets import groups_answering
from bayespsy.irt.calibration import WEIGHTS
from bayespsy.irt.spec import FIXED, Spec, Structure, numbered


class Split(Record):
    """``rows`` has, group by original item, the row of its copy, or -1 if no one answered it.

    ``origin`` is the place in the original vector of each parameter, or `FIXED` for one that had
    the value in ``known``.
    """

    spec: Spec
    rows: Array
    origin: Array
    known: Array

    def start(self, vector: Array) -> Array:
        """The vector at which all copies are like their original."""
        return np.where(self.origin == FIXED, self.known, vector[self.origin])

    def groups(self, item: int) -> list[int]:
        return np.flatnonzero(self.rows[:, item] >= 0).tolist()

    def expected(self, vectors: Array, item: int, group: int, theta: Array) -> Array:
        """(..., ability): the item's expected score in a group."""
        items = self.spec.structure.items(vectors)
        p = items.select([items.labels[self.rows[group, item]]]).probabilities(theta)
        return np.arange(p.shape[-2]) @ p[..., 0, :, :]

    def effects(self, vectors: Array, item: int) -> Array:
        """(..., other group): its expected score less the first's, over its own abilities."""
        (first, *others), found = self.groups(item), []
        for group in others:
            theta = self.spec.structure.items(vectors, group).grid
            own, reference = (self.expected(vectors, item, g, theta) for g in (group, first))
            found.append((own - reference) @ WEIGHTS)
        return np.stack(found, axis=-1)


def split_items(spec: Spec, chosen: Iterable[int]) -> Split:
    """The first group that answered an item keeps it, and the copies come after all items."""
    data, old, seen = spec.responses, spec.structure, groups_answering(spec)
    assert old.population is not None
    rows, parents = np.where(seen, np.arange(len(old.labels)), -1), list(range(len(old.labels)))
    codes, copies, labels = data.codes.copy(), [], list(old.labels)
    for j in chosen:
        for group in np.flatnonzero(seen[:, j])[1:]:
            inside = old.population.group == group
            copies.append(np.where(inside, codes[:, j], np.int8(MISSING)))
            codes[inside, j], rows[group, j] = MISSING, len(parents)
            parents.append(j)
            labels.append(f"{old.labels[j]} [{old.population.labels[group]}]")
    names, sizes = tuple(labels), old.categories[parents]
    codes = np.column_stack([codes, *copies])
    responses = replace(
        data, sheet=compact(codes), items=names, categories=sizes, declared=(), coding=None
    )
    freed = _freed(old)[parents] & (np.arange(len(parents)) >= len(old.labels))[:, None]
    fresh = old.layout.size + np.arange(freed.size).reshape(freed.shape)
    located, b = old.model.equal_steps[parents], old.columns["b"]
    fresh[located, b] = fresh[located, 1:2]
    free = freed | old.free[parents]
    source = numbered(np.where(freed, fresh, old.source[parents]), free, old.columns)
    kinds = tuple(old.kinds[j] for j in parents) if old.kinds else ()
    values = np.where(freed, np.nan, old.values[parents])
    new = replace(old, labels=names, categories=sizes, source=source, values=values, kinds=kinds)
    # The parameters after the items' own are the same in both.
    origin = np.arange(new.layout.size) - (new.layout.size - old.layout.size)
    known = np.zeros(len(origin))
    origin[source[free]], known[source[free]] = old.source[parents][free], old.values[parents][free]
    priors = tuple(_carried(spec.priors, old, new, origin))
    return Split(Spec(responses, new, priors), rows, origin, known)


def _freed(structure: Structure) -> Array:
    """The slots that a copy does not share: its difficulties, and whatever else is the item's."""
    freed, b, model = structure.own.copy(), structure.columns["b"], structure.model
    freed[:, b] = (structure.free | structure.given)[:, b]
    banked = ~structure.free[:, b].any(axis=1)
    freed[:, 0] |= banked & structure.given[:, 0] & ~model.equal_slopes
    return freed


def _carried(
    priors: tuple[Assignment, ...], old: Structure, new: Structure, origin: Array
) -> Iterator[Assignment]:
    """The user's priors, with each copy's parameter under that of its original."""
    for given in priors:
        name, arguments = given.parameter, dict(given.prior.arguments)
        arrays = {key: x for key, x in arguments.items() if isinstance(x, np.ndarray)}
        if name not in ("a", "b", "c") or (given.labels is None and not arrays):
            yield given
            continue
        before, first = old.layout[name], old.layout.slices[name].start
        covered = [first + before.labels.index(x) for x in given.labels or before.labels]
        pairs = zip(new.layout[name].labels, origin[new.layout.slices[name]].tolist(), strict=True)
        places = {label: covered.index(place) for label, place in pairs if place in covered}
        shape = (len(covered),) if given.labels else before.shape
        for key, values in arrays.items():
            arguments[key] = np.broadcast_to(values, shape).ravel()[list(places.values())]
        yield Assignment(name, tuple(places), Prior(given.prior.distribution, **arguments))
