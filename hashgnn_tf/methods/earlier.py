"""The defaults of earlier versions, so that the runs which those left can end."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

from hashgnn_tf.methods.base import Size
from hashgnn_tf.methods.graph import Guided
from hashgnn_tf.methods.paper import PaperNetwork
from hashgnn_tf.methods.plus import HashGNNPlus
from hashgnn_tf.tuning.grids import search_grid

_FIRST_PAPER: dict[str, Any] = {
    "hide_batch": False,
    "whitening": 0.0,
    "shift": False,
    "beta_2": 0.95,
    "last_beta": 10.0,
    "last_temperature": 0.1,
}


def first_paper(name: str, method: PaperNetwork) -> PaperNetwork:
    """Gives one of the paper's methods the defaults of version 0.1.

    Args:
        name: The method's name.
        method: The method as it is today.

    Returns:
        The method as it was.
    """
    then = {setting: value for setting, value in _FIRST_PAPER.items() if hasattr(method, setting)}
    return dataclasses.replace(method, method=name, **then)


@dataclasses.dataclass(frozen=True, kw_only=True)
class UntunedPlus(HashGNNPlus):
    """It trains a large log once, without order and without item-to-item terms."""

    method: str = "hashgnn_plus"

    if_large: ClassVar = Guided.if_large | dict.fromkeys(
        ("graph_filter", "neighbours", "order"), False
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class FirstPlus(UntunedPlus):
    """Version 0.1's. Its trials are asked for in the same order, so a journal answers them."""

    steps: int = 240
    depth: int = 3
    weight_decay: float = 1.5
    spectral_start: bool = True
    neighbours: bool = False
    guided_share: float = 1.0
    refit_share: float = 0.0
    tuned: tuple[str, ...] = ("temperature", "hide_batch", "depth", "epochs")

    checks = 20
    codes_weight = 0.25
    ladders: ClassVar = {
        **HashGNNPlus.ladders,
        "depth": (1, 2, 3, 4, 6, 8),
        "hide_batch": (False, True),
    }

    def implied(self, given: Mapping[str, Any], size: Size | None) -> dict[str, Any]:
        """Gives the defaults of version 0.1. See `Method.implied`."""
        implied = super().implied(given, size)
        temperature = self.temperature * min(1, 64 / self.bits) ** 0.25
        return implied | {
            "graph_filter": "watched" not in implied,
            "watched": True,
            "temperature": temperature,
        }

    def tune(self, trial: Callable[[Self], float], least_gain: float = 1.0) -> Self:
        """Also searches the number of epochs. See `Method.tune`."""
        lengths = sorted({max(1, round(self.epochs / part)) for part in (16, 8, 4, 2)})
        best = dataclasses.replace(self, epochs=max(1, round(self.epochs / 4)))
        for name in self.tuned:
            grid = lengths if name == "epochs" else self.ladders[name]
            best = search_grid(best, name, grid, trial, 1.01 if name == "depth" else 1)
        rising = "epochs" not in self.tuned or best.epochs == lengths[-1]
        return dataclasses.replace(best, epochs=self.epochs if rising else best.epochs)
