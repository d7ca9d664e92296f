"""Problems from CasADi: a dict of expressions, a `Function` or an `Opti`."""
