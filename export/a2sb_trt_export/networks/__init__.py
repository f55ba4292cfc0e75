"""The networks in torch. Each maps x (batch, 3, 1024, 256) and t (batch,) to eps."""
