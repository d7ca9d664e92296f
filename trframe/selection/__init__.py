"""The automatic choice: a problem's traits, an ordered table of rules, and the resolver."""

from ._rule import Rule
from ._table import RULES
from ._traits import Traits

__all__ = ["RULES", "Rule", "Traits"]
