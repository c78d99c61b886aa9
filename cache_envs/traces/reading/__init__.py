"""From the bytes of a log to a trace. Loads pandas, so import it only to read."""
