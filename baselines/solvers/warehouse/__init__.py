"""The exact optimum of one warehouse and up to three retailers."""
