"""Files, terminals and figures."""
