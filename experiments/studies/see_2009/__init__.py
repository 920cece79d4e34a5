"""See (2009), Robust Inventory Optimization: the experiments of chapters 4 and 6."""
