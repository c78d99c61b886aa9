"""What every environment shares: checks, files, random streams and the Gymnasium shells."""
