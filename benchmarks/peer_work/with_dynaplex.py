"""dynaplex's side: its compiled engine with one worker and no run-time checks."""

import dynaplex
from dynaplex.gym import VectorEnv
from dynaplex.modelling import DiscreteDist
from dynaplex.models.lost_sales import BaseStockPolicy, LostSalesFeaturizer, LostSalesMDP

from .stepping import ENVS, vector_steps

_FASTEST = {"workers": 1, "jit": True, "checks": False}


def _model(**options):
    return LostSalesMDP(p=9.0, h=1.0, leadtime=4, demand_dist=DiscreteDist.poisson(5.0), **options)


def vector_env():
    """The mean cost of random orders."""
    return vector_steps(
        VectorEnv(_model(), features=LostSalesFeaturizer, num_envs=ENVS, **_FASTEST)
    )


def simulation(paths=4096, periods=1024, warmup=128):
    """The cost of base stock 30. Without the option, its policy would also cap each order."""
    model = _model(bound_order_size_to_max_system_inv=True)
    policy = BaseStockPolicy(model, 30)
    comparer = dynaplex.PolicyComparer(
        model, number_of_trajectories=paths, horizon=periods, warmup_time=warmup, **_FASTEST
    )
    return lambda: [comparer.assess(policy).mean]


def narrow_simulation():
    """The same at the size that restock takes by default."""
    return simulation(paths=1000, periods=2000, warmup=240)


def lost_sales_optimum():
    """A solve that reuses the states found and the compiled engine."""
    solver = dynaplex.ExactSolver(_model(), jit=True)
    return lambda: [solver.solve().cost]
