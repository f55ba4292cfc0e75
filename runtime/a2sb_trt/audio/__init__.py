"""Audio as blocks of samples: reading, writing, resampling, channels, and finding the damage."""
