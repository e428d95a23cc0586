"""Pure array code: IPF, IPU, entropy balancing, rounding and random draws."""
