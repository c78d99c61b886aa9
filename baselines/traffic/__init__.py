"""Real traffic: fitting it, forecasting it, bounding it and scheduling it live."""
