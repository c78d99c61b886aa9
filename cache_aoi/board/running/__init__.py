"""Doing a leaderboard's work: jobs, the learners that they train, and where they run."""
