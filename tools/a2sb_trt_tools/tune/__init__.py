"""Finds the cheapest sampler that gives what the paper's does, on the user's own weights.

`excerpts` picks the music, `trials` damages and restores it, `likeness` compares two samplers'
results, `search` goes through the candidates, and `run` is the whole.
docs/tuning.md gives the method.
"""
