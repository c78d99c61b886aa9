"""Closed forms and optimizers of the four companion papers."""
