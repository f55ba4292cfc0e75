"""The network's layers for x86-64 processors: convolutions and attention."""
