"""The search for numbers that pass the recheck in `proof`. Nothing rests on it."""
