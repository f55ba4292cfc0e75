"""Training a bridge model on a folder of audio."""
