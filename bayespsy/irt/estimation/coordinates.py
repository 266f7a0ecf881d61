"""The solver's coordinates, and how the curves' coefficients depend on them.

They are the free parameters, but with the intercept -a b in place of each b that is an item's
own, because b is infinite where a slope passes through zero. An item's *coefficients* are those of
η = slope · z + intercept, on the standardised ability z, and then any c.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from bayespsy.core.record import Array
from bayespsy.irt.calibration import NODES
from bayespsy.irt.estimation.boundary import find_boundary
from bayespsy.irt.items.base import TINY, padding
from bayespsy.irt.population import Grid
from bayespsy.irt.spec import Structure

#: Slopes, per standard deviation of ability, are bounded where the grid stops resolving a curve.
MAX_SLOPE = 20.0
MAX_GUESSING = 0.999
MIN_SD = 1e-4
#: A grid that several priors share must resolve the narrowest.
MIN_SHARED_SD = 0.05


class Coordinates:
    """The coordinates ``x`` of a `Structure`. Leading axes of all arguments are a batch."""

    def __init__(self, structure: Structure, unused: Array | None = None) -> None:
        """``unused`` marks, item by category, those that no one chose."""
        self.structure, self.model, self.source = structure, structure.model, structure.source
        self.size, self.b = structure.layout.size, structure.columns["b"]
        self.padding = padding(structure.categories)
        self.is_intercept = structure.own[:, self.b]
        self.shared = np.unique(self.source[structure.free & ~structure.own])
        self.sharing = (self.source[..., None] == self.shared).astype(float)
        slot = np.flatnonzero(structure.free)
        entries = (np.ones(len(slot)), (self.source.ravel()[slot], slot))
        #: Sums what belongs to slots into the coordinates that fill them.
        self.collect = sparse.csr_array(entries, shape=(self.size, self.source.size))
        self.tau = np.arange(self.size)[structure.layout.slices.get("tau", slice(0))]
        if self.tau.size:
            self.shared = np.r_[self.shared, self.tau]
            self.sharing = np.concatenate([self.sharing, structure.steps], axis=-1)
            steps = sparse.csr_array(structure.steps.reshape(-1, self.tau.size).T)
            self.collect += sparse.eye_array(self.size, format="csr")[:, self.tau] @ steps
        places = self.model.band(self.padding.shape[1] + 1)
        #: (category, coefficient of its band, coefficient): one where they are the same.
        self.spread = np.eye(self.source.shape[1] - 2)[np.c_[0 * places[:, 0], 1 + places]]
        self.lower, self.upper = _bounds(structure)
        boundary = find_boundary(structure, np.zeros((0, 0), bool) if unused is None else unused)
        #: The slots that are held on the boundary.
        self.pinned, self.links = ~np.isnan(boundary.pins), boundary.links
        held = self.source[self.pinned]
        self.lower[held] = self.upper[held] = boundary.pins[self.pinned]

    def from_vector(self, vector: Array) -> Array:
        x = self._linked(self._with_intercepts(vector, lambda a, b: -a * b), -1)
        # Rounding must not take a coordinate off its pin.
        return np.where(
            (self.lower == self.upper) & (np.abs(x - self.lower) < 1e-11), self.lower, x
        )

    def from_slots(self, slots: Array) -> Array:
        """The coordinates nearest to a table of parameters: tied slots are averaged."""
        vector = self.collect @ slots.ravel() / np.maximum(self.collect.sum(axis=1), 1)
        if self.tau.size:
            b = slots[self.model.equal_steps, 1 : self.tau.size + 2].mean(axis=0)
            vector[self.tau] = (b - b.mean())[:-1]
        if "ability_sd" in self.structure.layout:
            vector[self.structure.layout.slices["ability_sd"]] = slots[0, -1]
        if "ability_mean" in self.structure.layout:
            vector[self.structure.layout.slices["ability_mean"]] = slots[0, -2]
        x = self.from_vector(vector)
        return np.where(self.lower == self.upper, self.lower, x)

    def to_vector(self, x: Array) -> Array:
        return self._with_intercepts(self._linked(x), lambda a, intercept: -intercept / a)

    def vector_jacobian(self, x: Array) -> sparse.csr_array:
        """The derivative of `to_vector`."""
        item, threshold = np.nonzero(self.is_intercept)
        b, a = self.source[item, 1 + threshold], self.source[item, 0]
        slope, free = self.structure.slots(x)[item, 0], self.structure.free[item, 0]
        every, diagonal = np.arange(self.size), np.ones(self.size)
        diagonal[b] = -1 / slope
        values = np.r_[diagonal, (self._linked(x)[b] / slope**2)[free]]
        jacobian = sparse.csr_array((values, (np.r_[every, b[free]], np.r_[every, a[free]])))
        if self.links:
            j, slot, other, sign = np.transpose(self.links)
            linked = sign, (self.source[j, slot], self.source[j, other])
            jacobian += jacobian @ sparse.csr_array(linked, jacobian.shape)
        return jacobian

    def coefficients(self, x: Array, shift: Array | float = 0.0) -> Array:
        """(..., item, coefficient), with ``shift`` added to the slots."""
        slots = self.structure.slots(x) + shift
        for j, slot, other, sign in self.links:
            slots[..., j, slot] += sign * slots[..., j, other]
        a, b, mean = slots[..., :1], slots[..., self.b], slots[..., -2:-1]
        result = slots[..., :-2].copy()
        result[..., 0] *= slots[..., -1]
        intercepts = a * mean + np.where(self.is_intercept, b, -a * b)
        result[..., self.b] = np.where(self.padding < 0, self.padding, intercepts)
        return result

    def chain(self, x: Array, shift: Array | float = 0.0) -> Array:
        """(..., item, coefficient, slot): the derivative of `coefficients`."""
        slots = self.structure.slots(x) + shift
        a, b, mean = slots[..., :1], slots[..., self.b], slots[..., -2:-1]
        present, n = self.padding == 0, slots.shape[-1]
        result = np.zeros((*slots.shape[:-1], n - 2, n))
        result[..., -1, -3] = 1
        result[..., 0, 0], result[..., 0, -1] = slots[..., -1], slots[..., 0]
        result[..., self.b, 0] = np.where(present, mean - np.where(self.is_intercept, 0, b), 0)
        result[..., self.b, -2] = a * present
        columns = np.arange(n)[self.b]
        result[..., columns, columns] = np.where(self.is_intercept, 1, -a) * present
        for j, slot, other, sign in self.links:
            result[..., j, :, other] += sign * result[..., j, :, slot]
        return result

    def curves(self, coefficients: Array, z: Array) -> tuple[Array, Array]:
        """The predictors, and each category's probability."""
        eta = coefficients[..., :1, None] * z + coefficients[..., self.b, None]
        return eta, self.model.probabilities(eta, coefficients[..., -1], np, special)

    def bands(self, coefficients: Array, z: Array) -> tuple[Array, Array]:
        """The probabilities, and their derivatives in the slope and in each category's band.

        Those are by (..., item, category, coefficient, ability), which `spread` places.
        """
        eta, p = self.curves(coefficients, z)
        changes = self.model.band_derivatives(eta, coefficients[..., -1], p)
        in_eta = changes[..., : changes.shape[-2] - self.model.has_c, :]
        return p, np.concatenate([z * in_eta.sum(axis=-2, keepdims=True), changes], axis=-2)

    def summed(self, by_band: Array) -> Array:
        """Values by (..., category, coefficient of its band), summed by coefficient."""
        flat = by_band.reshape(*by_band.shape[:-2], -1)
        return flat @ self.spread.reshape(flat.shape[-1], -1)

    def scoring(self, p: Array, changes: Array, expected: Array) -> tuple[Array, Array]:
        """By run and item, from `bands`: the gradient and Fisher's information in coefficients."""
        scores = changes / (p + TINY)[..., None, :]
        gradient = self.summed((scores @ expected[..., None])[..., 0])
        scores *= expected.sum(axis=2)[:, :, None, None]
        half = scores @ changes.mT @ self.spread
        return gradient, self.summed(half.transpose(0, 1, 4, 2, 3))

    def standardised(self, grid: Grid) -> Array:
        """A grid's nodes, as the z of the coefficients."""
        origin, unit = self.structure.scale
        return NODES if grid.shared else (grid.nodes - origin) / unit

    def on_bound(self, x: Array) -> Array:
        return (x <= self.lower) | (x >= self.upper)

    def without_errors(self, vector: Array) -> Array:
        """The parameters that lie on a bound, or are measured from one that does."""
        mask = self.on_bound(self.from_vector(vector))
        for j, slot, other, _ in self.links:
            mask[self.source[j, slot]] |= mask[self.source[j, other]]
        return mask

    def held(self, x: Array, gradient: Array) -> Array:
        """The coordinates that lie on a bound and push against it."""
        return np.where(gradient < 0, x <= self.lower, x >= self.upper)

    def ascent(self, x: Array, gradient: Array, information: Array) -> tuple[Array, Array]:
        """Newton's step for each row of ``x``, and what it does to the coefficients.

        The gradient and information are in the coefficients, item by item. Each item's own
        coordinates are eliminated first, which leaves a small system in the shared ones.
        """
        chain = self.chain(x)
        moving = ~self.on_bound(x)
        if not moving.all():
            by_slot = np.einsum("...jm,...jms->...js", gradient, chain).reshape(len(x), -1)
            moving = ~self.held(x, (self.collect @ by_slot.T).T)
        own = self.structure.own & moving[:, self.source]
        local = (chain * own[..., None, :])[..., :-2]
        within, step = local.mT @ information @ local, np.zeros_like(x)
        pull, change = gradient[..., None], 0.0
        if self.shared.size:
            common = chain @ self.sharing * moving[:, None, None, self.shared]
            sides = np.concatenate([pull, information @ common], axis=-1)
            absorbed = information @ local @ _solve(within, local.mT @ sides)
            reduced = (common.mT @ (sides - absorbed)).sum(axis=1)
            shared = _solve(reduced[..., 1:], reduced[..., :1])
            step[:, self.shared], change = shared[..., 0], common @ shared[:, None]
            pull = pull - information @ change
        alone, mask = _solve(within, local.mT @ pull), self.structure.own[:, :-2]
        step[:, self.source[:, :-2][mask]] = alone[:, mask, 0]
        return step, (local @ alone + change)[..., 0]

    def arbitrary(self) -> Array:
        """A point near the centre, with no two values alike."""
        wobble = 1 + np.sin(np.arange(1, self.size + 1)) / 10
        return self.from_slots(self.structure.central_slots()) * wobble + (wobble - 1) / 100

    def distance(self, target: Array) -> float:
        """How near the coefficients come to a target, by Gauss and Newton's least squares."""
        x, width = self.arbitrary()[None], self.source.shape[1] - 2
        identity = np.broadcast_to(np.eye(width), (1, len(target), width, width))
        for _ in range(50):
            gap = target[:, :width] - self.coefficients(x)
            x = np.clip(x + self.ascent(x, gap, identity)[0], self.lower, self.upper)
        return float(max(np.abs(gap).max(), np.abs(target[:, width:]).max(initial=0)))

    def _linked(self, x: Array, direction: int = 1) -> Array:
        """The coordinates with plain intercepts in the linked places; with -1, the reverse."""
        x = x.copy()
        for j, slot, other, sign in self.links:
            x[..., self.source[j, slot]] += direction * sign * x[..., self.source[j, other]]
        return x

    def _with_intercepts(self, x: Array, convert: Callable[[Array, Array], Array]) -> Array:
        slots, result = self.structure.slots(x), x.copy()
        converted = convert(slots[..., :1], slots[..., self.b])
        result[..., self.source[:, self.b][self.is_intercept]] = converted[..., self.is_intercept]
        return result


def _bounds(structure: Structure) -> Array:
    unit, bounds = structure.scale[1], np.tile([[-np.inf], [np.inf]], structure.layout.size)
    least = MIN_SHARED_SD if structure.population else MIN_SD
    limits = {
        "a": (-MAX_SLOPE / unit, MAX_SLOPE / unit),
        "c": (0, MAX_GUESSING),
        "ability_sd": (least * unit, MAX_SLOPE * unit),
    }
    for name in limits.keys() & structure.layout.slices:
        bounds.T[structure.layout.slices[name]] = limits[name]
    return bounds


def _solve(matrices: Array, sides: Array) -> Array:
    """A slight ridge gives a coordinate without information no step."""
    return np.linalg.solve(matrices + np.eye(sides.shape[-2]) * (1e-12 * matrices + 1e-30), sides)
