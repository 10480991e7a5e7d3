"""What each party reads, so that companies can upgrade one at a time. docs/versions.md has the rules."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from tieline.shared.offers.registry import FORMAT_1_TEMPLATES, TEMPLATE_NAMES
from tieline.shared.ties.features import FEATURES as TIE_FEATURES

READS_HEADER = "Tieline-Reads"
MAX_FEATURES = 200

# These names go on the wire, so they never change.
TIMELINE = "timeline"  # announced horizons, compared timelines, catching up, and asking for a round
SETTLEMENT = "settlement"  # a statement in the decision, and a confirmation's cost by slot


def _template_feature(template: str) -> str:
    return f"template-{template}"


@dataclass(frozen=True)
class Reads:
    """The default is a party that says nothing: it reads format 1, and no more."""

    format: int = 1  # the highest
    features: frozenset[str] = frozenset()

    @classmethod
    def from_header(cls, text: str | None) -> "Reads":
        """Words that it cannot place are a later version's, and are passed over."""
        first, *words = (text or "").split()[: 1 + MAX_FEATURES] or [""]
        if not re.fullmatch(r"[1-9][0-9]{0,3}", first):
            return cls()
        return cls(int(first), frozenset(word for word in words if re.fullmatch(r"[a-z0-9-]{1,64}", word)))

    @property
    def header(self) -> str:
        return " ".join([str(self.format), *sorted(self.features)])

    @property
    def templates(self) -> list[str]:
        return [t for t in TEMPLATE_NAMES if t in FORMAT_1_TEMPLATES or _template_feature(t) in self]

    def __contains__(self, feature: str) -> bool:
        return feature in self.features

    def lacks(self, features: Iterable[str]) -> list[str]:
        return [feature for feature in features if feature not in self]


_NEWER_TEMPLATES = [_template_feature(name) for name in TEMPLATE_NAMES if name not in FORMAT_1_TEMPLATES]
OWN = Reads(2, frozenset([TIMELINE, SETTLEMENT, *TIE_FEATURES, *_NEWER_TEMPLATES]))
