"""Scoring one policy on one environment."""
