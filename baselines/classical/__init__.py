"""Classical policies, and the formulas behind them."""
