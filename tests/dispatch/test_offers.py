import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from opfcore.dispatch.offers import Offers, respond
from tests.solvers.drawn import drawn_conditions, drawn_grid

ONE_ISLAND = torch.ones(7, 1)


@pytest.fixture(scope="module")
def conditions():
    return drawn_conditions(drawn_grid(0), 4, seed=0)


def test_the_response_to_one_price_is_the_cheapest_dispatch(conditions):
    offers = Offers.of(conditions).softened(1.0)
    p = respond(offers, torch.zeros(4, 7), torch.full((4, 1), 3.0), ONE_ISLAND).numpy()
    assert p.sum(axis=1) == pytest.approx(3, abs=1e-3)
    for row in range(4):
        own = conditions[row]
        best = minimize(
            lambda x, own=own: own.cost(x) / 1e3,
            (own.p_min + own.p_max) / 2,
            bounds=np.c_[own.p_min, own.p_max],
            constraints={"type": "eq", "fun": lambda x: x.sum() - 3},
        )
        assert own.cost(p[row]) == pytest.approx(1e3 * best.fun, rel=1e-3)


def test_the_cost_of_offers_is_that_of_the_curves(conditions):
    share = np.random.default_rng(0).random(conditions.p_min.shape)
    p = conditions.p_min + share * (conditions.p_max - conditions.p_min)
    p[:, 2] = conditions.p_min[:, 2]  # its cost is cubic, which a segment only approximates
    outputs = torch.tensor(p, dtype=torch.float32, requires_grad=True)
    cost = Offers.of(conditions).cost(outputs)
    expected = conditions.cost(p) - conditions.cost(conditions.p_min)
    assert cost.detach().numpy() == pytest.approx(expected, rel=1e-5)
    cost.sum().backward()
    moving = conditions.p_max > conditions.p_min
    assert outputs.grad.numpy()[moving] == pytest.approx(conditions.costs.marginal(p)[moving], 1e-4)


def test_the_gradient_of_the_response_matches_finite_differences(conditions):
    offers = Offers(*(table.double() for table in Offers.of(conditions).softened(2000.0)))
    demand, premium = torch.full((4, 1), 3.0).double(), torch.zeros(4, 7).double()

    def outputs(premium):
        return respond(offers, premium, demand, ONE_ISLAND.double())

    assert torch.autograd.gradcheck(outputs, premium.requires_grad_(), eps=1e-2, atol=1e-8)
