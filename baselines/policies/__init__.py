"""The policies behind `baselines.make`."""
