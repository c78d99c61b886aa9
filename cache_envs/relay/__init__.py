"""Placing files on relays of limited room and rate (Xie et al.)."""
