"""The item models, by name. A new one is a file in this folder, and an entry here."""

from bayespsy.irt.items.base import ItemModel
from bayespsy.irt.items.graded import GRM
from bayespsy.irt.items.guessing import ThreePL
from bayespsy.irt.items.logistic import OnePL, Rasch, TwoPL
from bayespsy.irt.items.partial_credit import GPCM, PCM, RSM

ITEM_MODELS: dict[str, ItemModel] = {
    m.name: m() for m in (Rasch, OnePL, TwoPL, ThreePL, GRM, GPCM, PCM, RSM)
}
