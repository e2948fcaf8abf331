"""Pure functions of arrays: moments, samplers, statistics and multiplicity."""
