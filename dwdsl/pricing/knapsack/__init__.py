"""Pricing knapsacks."""
