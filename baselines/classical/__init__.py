"""Classical policies: base stock, reorder points, lot sizing and forecasts."""
