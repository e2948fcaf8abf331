"""Vector and random-number machinery, compiled by Numba. Each kernel states its formula."""
