"""Signal processing for gaps: linear prediction, and the dropout finder's measures."""
