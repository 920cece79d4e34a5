"""Bertsimas & Thiele (2006): budgets of uncertainty against DP and against myopic policies."""
