"""The slotted environments, whose cost is the age of what users receive."""
