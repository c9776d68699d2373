"""Least squares on residuals that a Python function returns, with no table and no formula behind them."""
