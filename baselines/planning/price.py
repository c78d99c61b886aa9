"""The search for the price W* at which the files together spend the bandwidth."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Detail = TypeVar("Detail")


@dataclass(frozen=True)
class Response(Generic[Detail]):
    """What the files do at one price."""

    price: float
    cost: float
    refreshes: float
    detail: Detail


@dataclass(frozen=True)
class Equilibrium(Generic[Detail]):
    """The response at W*, and the two on either side whose mixture spends the budget."""

    at_price: Response[Detail]
    eager: Response[Detail]
    thrifty: Response[Detail]
    #: The share of `eager` in the mixture.
    weight: float
    #: The dual value, which no policy within the budget can beat.
    bound: float
    #: The mixture's cost less the bound.
    duality_gap: float


def find_price(
    respond: Callable[[float], Response[Detail]], budget: float, guess: float, tolerance: float
) -> Equilibrium[Detail]:
    """Maximize the dual, cost + price · (refreshes − budget).

    It is concave and piecewise linear, and each response is a tangent to it. So the next price to
    try is where the tangents on either side of the top cross, and the search ends on the top.
    """
    eager = respond(0.0)
    if eager.refreshes <= budget * (1 + 1e-12):
        return Equilibrium(eager, eager, eager, 1.0, eager.cost, 0.0)
    thrifty = respond(guess)
    while thrifty.refreshes > budget:
        eager, thrifty = thrifty, respond(4 * thrifty.price)
    for _ in range(200):
        saved = eager.refreshes - thrifty.refreshes
        price = min(max((thrifty.cost - eager.cost) / saved, eager.price), thrifty.price)
        weight = (budget - thrifty.refreshes) / saved
        mixed_cost = weight * eager.cost + (1 - weight) * thrifty.cost
        response = respond(price)
        bound = response.cost + price * (response.refreshes - budget)
        if mixed_cost - bound <= tolerance * bound or price in (eager.price, thrifty.price):
            return Equilibrium(response, eager, thrifty, weight, bound, max(mixed_cost - bound, 0))
        if response.refreshes > budget:
            eager = response
        else:
            thrifty = response
    raise ValueError("the search for the price did not settle; the rates are too extreme")
