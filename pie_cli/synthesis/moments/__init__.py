"""The moment method: the theorem's inequality for the PDE itself, as a small LMI. docs/method.md has the proof.

A referee needs `certificate` and what it imports. `synthesis`, `growth`, `choices`, `modes`, `search` and `sdp` only
look for numbers that pass, and nothing rests on them.
"""
