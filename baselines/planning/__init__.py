"""The relaxed problem, its bound and indices, and the exact joint problem."""
