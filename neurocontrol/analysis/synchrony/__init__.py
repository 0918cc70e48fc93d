"""The stability of synchrony: transverse exponents, thresholds and clusters."""
