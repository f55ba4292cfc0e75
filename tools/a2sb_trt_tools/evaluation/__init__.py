"""The paper's evaluation: damage clean audio, restore it, and score the result."""
