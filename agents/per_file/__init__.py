"""The per-file agent: one small network that every file shares."""
