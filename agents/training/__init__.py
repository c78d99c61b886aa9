"""Training with Stable-Baselines3. Loads torch, so import it only to train."""
