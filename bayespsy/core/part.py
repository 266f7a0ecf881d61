"""A model inside a user's PyMC graph, and the way back from that graph's draws."""

from collections.abc import Callable
from typing import Any

from bayespsy.core.errors import ModelError
from bayespsy.core.inputs.options import quote, suggest
from bayespsy.core.record import Record
from bayespsy.core.results.display import Displayed


class Part(Displayed, Record):
    """What `attach` returns. ``part["b"]`` is the tensor of the parameter ``b``.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model():
    ...     part = bp.IRT(bp.datasets.load("neat_2pl_p")).attach("p")
    >>> part["b"].name
    'p_b'
    """

    _model_title: str
    _tensors: dict[str, Any]
    _given: tuple[str, ...]
    _read: Callable[[Any], Any]

    def __getitem__(self, name: str) -> Any:
        if name not in self._tensors:
            raise ModelError(f"There is no parameter {quote(name)}. {suggest(name, self._tensors)}")
        return self._tensors[name]

    def posterior(self, idata: Any) -> Any:
        """This model's posterior, from the draws of the whole graph.

        It has all that the result of ``sample()`` has, and warns likewise. Posteriors that are
        read from one ``idata`` keep their draws paired in `equate`, `link` and ``difference``.

        Parameters
        ----------
        idata
            What ``pm.sample`` returned.

        Examples
        --------
        >>> import pymc as pm
        >>> with pm.Model():
        ...     part = posterior.model.attach()
        >>> part.posterior(posterior.idata).items.shape
        (5, 2)
        """
        return self._read(idata)

    def _title(self) -> str:
        return f"{self._model_title}: part of a PyMC graph"

    def _facts(self) -> dict[str, str]:
        return {
            name: f"{tensor.name}, {'yours' if name in self._given else 'with its own prior'}"
            for name, tensor in self._tensors.items()
        }
