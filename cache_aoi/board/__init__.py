"""The leaderboard: jobs, rows, ranks and the suites."""
