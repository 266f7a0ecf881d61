"""The classical methods. Each is a kind of distribution, which maps itself onto another."""

from bayespsy.equating.methods.classical import equipercentile, mean
from bayespsy.equating.methods.distributions import Distribution

CLASSICAL = {"mean": mean.Centred, "linear": Distribution, "equipercentile": equipercentile.Ranked}
