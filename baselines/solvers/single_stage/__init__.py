"""The optimum of one stocking point."""
