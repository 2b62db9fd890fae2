"""Shares the evaluations among the searches, by deficit round robin (Shreedhar and Varghese, 1996).

Each search earns credit in proportion to its weight, plus a bonus for its recent gain an evaluation, and pays for the
evaluations that it uses. The one with the most credit beyond the price of its next job goes first.
"""

import math
from dataclasses import dataclass

from lel_plugins._methods.probing.activity import Activity, Search
from lel_plugins._methods.probing.state import Regime

# The search that has lately gained the most for an evaluation has this much more weight, and the others in proportion.
_LEADER_WEIGHT = 4.0
# Gains and costs are remembered for about this many evaluations a variable.
_HORIZON = 3.0
# A search that has gained nothing for this many horizons has no claim on the lead.
_FRUITLESS = 4.0


@dataclass
class Account:
    price: int
    credit: float = 0.0
    used: int = 0  # since the last ranking
    gains: float = 0.0
    costs: float = 0.0
    since_gain: int = 0


class Shares:
    def __init__(self, searches: list[Search], dimension: int) -> None:
        self.horizon = _HORIZON * dimension + 20
        self.accounts = {search: Account(search.first_cost()) for search in searches}

    def charge(self, activity: Activity) -> None:
        if isinstance(activity, Search):
            self.accounts[activity].used += 1

    def record(self, search: Search, gain: float, evaluations: int) -> None:
        account, kept = self.accounts[search], math.exp(-evaluations / self.horizon)
        account.gains, account.costs = kept * account.gains + gain, kept * account.costs + evaluations
        account.since_gain = 0 if gain > 0 else account.since_gain + evaluations
        account.price = 0 if search.local else evaluations
        for other in self.accounts.values():
            # An escape that gained less than one turn of a local search then did has proved nothing.
            if search.local and other.gains < gain:
                other.gains = 0.0

    def ranking(self, regime: Regime) -> list[Search]:
        """The searches that apply, the most underserved first."""
        weights = {search: weight for search in self.accounts if (weight := search.weight(regime))}
        rates = {search: self._rate(search) for search in weights}
        best = max(rates.values(), default=0.0)
        shares = {
            search: weights[search] + (_LEADER_WEIGHT * (rates[search] / best) if best else 0.0) for search in weights
        }
        spent, total = sum(account.used for account in self.accounts.values()), sum(shares.values())
        for search, account in self.accounts.items():
            account.credit = account.credit + spent * shares[search] / total - account.used if search in shares else 0.0
            account.used = 0
        # Debts owed to a search that has dropped out must not be paid to those that remain.
        surplus = sum(account.credit for account in self.accounts.values())
        for search, share in shares.items():
            self.accounts[search].credit -= surplus * share / total
        return sorted(shares, key=lambda search: self.accounts[search].price - self.accounts[search].credit)

    def _rate(self, search: Search) -> float:
        account, expected = self.accounts[search], search.expected_rate()
        if expected < math.inf:
            return expected
        return (
            account.gains / account.costs if account.costs and account.since_gain < _FRUITLESS * self.horizon else 0.0
        )
