"""The processes that the papers simulate."""

import binarjax as bj


def _process(model, *values):
    return bj.Process(model, dict(zip(model.param_names, values, strict=True)))


_NEGBIN, _POISSON, _RHO = bj.BRCMNBINAR("negbin", l=8), bj.BRCMNBINAR("poisson", l=8), bj.RhoBVGINAR()

FAN_WANG = {
    "A1": _process(_NEGBIN, 3.2, 4.8, 2, 4, 2),
    "A2": _process(_NEGBIN, 3.2, 4.8, 3, 6, 3),
    "A3": _process(_NEGBIN, 1.6, 3.2, 2, 4, 1),
    "A4": _process(_NEGBIN, 1.6, 3.2, 3, 6, 2),
    "B1": _process(_POISSON, 3.2, 4.8, 2, 4, 1),
    "B2": _process(_POISSON, 3.2, 4.8, 3, 6, 2),
    "B3": _process(_POISSON, 1.6, 3.2, 2, 4, 1),
    "B4": _process(_POISSON, 1.6, 3.2, 3, 6, 2),
}
ZHANG = {
    "A": _process(bj.FRCMAR(50), 0.05, 0.05, 0.1, 0.1, 0.6, 0.9),
    "B": _process(bj.FRCMAR(7), 0.4, 0.1, 0.3, 0.5, 0.6, 0.9),
    "C": _process(bj.FRCMAR(7), 0.9, 0.2, 0.3, 0.5, 0.7, 0.8),
    "D": _process(bj.FRCMAR(7), 0.9, 0.2, 0.4, 0.7, 0.1, 0.8),
}
AXIOMS = {
    "A": _process(_RHO, 0.3, 0.25, 0.2, 0.15, 0.1, 5),
    "B": _process(_RHO, 0.3, 0.25, 0.2, 0.15, 0.3, 5),
    "C": _process(_RHO, 0.4, 0.4, 0.2, 0.15, 0.25, 5),
    "D": _process(_RHO, 0.6, 0.4, 0.3, 0.7, 0.3, 3),
    "E": _process(_RHO, 0.6, 0.4, 0.7, 0.3, 0.3, 3),
}


def seed_of(*labels):
    """Give each scenario a stream of its own, from its name alone."""
    return list(" ".join(map(str, labels)).encode())
