"""Binary freshness through a chain of caches (Bastopcu and Ulukus)."""
