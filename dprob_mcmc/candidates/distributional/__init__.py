"""Formulas whose spread or zeros have formulas of their own."""
