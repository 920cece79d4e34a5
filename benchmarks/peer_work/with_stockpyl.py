"""stockpyl's side, with its default grids."""

from stockpyl.finite_horizon import finite_horizon_dp
from stockpyl.ss import s_s_discrete_exact
from stockpyl.ssm_serial import optimize_base_stock_levels


def finite_horizon():
    """The optimal cost of 20 periods."""
    costs = {"holding_cost": 1, "stockout_cost": 20, "purchase_cost": 2, "fixed_cost": 50}
    costs |= {"terminal_holding_cost": 1, "terminal_stockout_cost": 20}
    return lambda: [float(finite_horizon_dp(20, demand_mean=100, demand_sd=20, **costs)[2])]


def s_s():
    """The optimal cost, s and S."""

    def work():
        reorder_point, level, cost = s_s_discrete_exact(1, 9, 64, True, demand_mean=50)
        return [float(cost), float(reorder_point), float(level)]

    return work


def serial():
    """The optimal cost and levels, from the supplier down."""

    def work():
        levels, cost = optimize_base_stock_levels(
            num_nodes=3,
            echelon_holding_cost=[2, 2, 3],
            lead_time=[2, 1, 1],
            stockout_cost=37.12,
            demand_mean=5,
            demand_standard_deviation=1,
        )
        return [float(cost), *(float(levels[stage]) for stage in (3, 2, 1))]

    return work
