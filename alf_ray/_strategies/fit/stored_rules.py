"""How an output folder spells a rule: as a flat mapping of floats, in a point's params and in the manifest.

Released folders fix this spelling. Everything else works with a `Rule`.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import RootModel

from alf_ray._qubo.encoding import SLACK_MODES
from alf_ray._qubo.rule import Growth, KindRule, Rule

_HASH_DIGITS = 12  # hexadecimal ones. They make 48 bits, which a float holds exactly


def flatten_rule(rule: Rule) -> dict[str, float]:
    """Return the rule's flat form. Positive factors become logarithms, and a slack its place in `SLACK_MODES`."""
    flat = {"spread": rule.spread}
    positive = {"hot": rule.hot, "cold": rule.cold, "sweeps": rule.sweeps, "size": rule.variables}
    flat |= {name: math.log(value) for name, value in positive.items() if value}
    if rule.presolve:
        flat["presolve"] = 1.0
    if rule.growth != Growth():
        flat |= {f"growth {name}": power for name, power in vars(rule.growth).items()}
    for kind, factors in rule.kinds.items():
        flat[f"mu {kind}"] = math.log(factors.mu)
        flat[f"price {kind}"] = factors.price
        flat[f"margin {kind}"] = factors.margin
        flat[f"slack {kind}"] = float(SLACK_MODES.index(factors.slack))
    return flat


def is_flat_rule(params: Mapping[str, Any]) -> bool:
    """Return whether a record's params are a rule's flat form. No axis has the name of this factor."""
    return "spread" in params


def unflatten_rule(flat: Mapping[str, float]) -> Rule:
    """Return the rule of a flat form. The logarithms may have rounded its factors' last digits."""
    kinds = {}
    for kind, log_mu in _with_prefix(flat, "mu ").items():
        slack_code = int(flat.get(f"slack {kind}", SLACK_MODES.index("lean")))
        slack: Any = SLACK_MODES[slack_code]
        kinds[kind] = KindRule(slack, mu=math.exp(log_mu), price=flat[f"price {kind}"], margin=flat[f"margin {kind}"])

    def from_logarithm(name: str) -> float | None:
        return math.exp(flat[name]) if name in flat else None

    return Rule(
        kinds,
        spread=flat["spread"],
        hot=from_logarithm("hot"),
        cold=from_logarithm("cold"),
        sweeps=from_logarithm("sweeps"),
        variables=from_logarithm("size"),
        presolve="presolve" in flat,
        growth=Growth(**_with_prefix(flat, "growth ")),
    )


def _with_prefix(flat: Mapping[str, float], prefix: str) -> dict[str, float]:
    """Return the entries whose keys have the prefix, under the rest of their keys."""
    return {key.removeprefix(prefix): value for key, value in flat.items() if key.startswith(prefix)}


class TriedRule(RootModel[dict[str, float]]):
    """A rule that the fit of a family tries in one of its rounds, as the manifest lists it."""

    @classmethod
    def of(cls, rule: Rule, after: int) -> Self:
        """Return the entry of a rule that is tried after so many others.

        That count is part of the entry, so that a rule which comes again in a later round gets new reads.
        """
        return cls(flatten_rule(rule) | {"after": after})

    @property
    def rule(self) -> Rule:
        return unflatten_rule(self.root)

    @property
    def number(self) -> float:
        """A hash that stands for the rule in records, so that a stored point is never taken for another rule's."""
        digest = hashlib.sha256(json.dumps(self.root, sort_keys=True).encode()).hexdigest()
        return float(int(digest[:_HASH_DIGITS], 16))

    def __repr__(self) -> str:
        """Return the text that stands for the rule in its trial's name. The trial's seeds come from that name."""
        return repr(self.number)
