"""Reading what people type: frequencies, times, gaps, and files that list gaps."""
