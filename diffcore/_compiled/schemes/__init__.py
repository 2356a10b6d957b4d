"""The table of integrators. Each is a file that ends in a `Scheme`."""

from ... import _checks
from ..._physics.models import Coloured, Inertial, Model, ModifiedPassive, Passive, check_model
from . import (
    coloured_euler,
    coloured_splitting,
    coloured_symmetric,
    inertial_euler,
    inertial_relaxation,
    inertial_splitting,
    inertial_symmetric,
    inertial_ubu,
    modified_euler,
    modified_splitting,
    modified_symmetric,
    passive_euler,
    passive_heun,
    passive_rk4,
    passive_splitting,
    passive_symmetric,
)
from .scheme import Scheme

# The first method of each model is its default for a given dt.
SCHEMES: dict[type, dict[str, Scheme]] = {
    Passive: {
        "splitting": passive_splitting.SCHEME,
        "euler": passive_euler.SCHEME,
        "symmetric": passive_symmetric.SCHEME,
        "heun": passive_heun.SCHEME,
        "rk4": passive_rk4.SCHEME,
    },
    Coloured: {
        "splitting": coloured_splitting.SCHEME,
        "euler": coloured_euler.SCHEME,
        "symmetric": coloured_symmetric.SCHEME,
    },
    Inertial: {
        "relaxation": inertial_relaxation.SCHEME,
        "splitting": inertial_splitting.SCHEME,
        "euler": inertial_euler.SCHEME,
        "symmetric": inertial_symmetric.SCHEME,
        "ubu": inertial_ubu.SCHEME,
    },
    ModifiedPassive: {
        "splitting": modified_splitting.SCHEME,
        "euler": modified_euler.SCHEME,
        "symmetric": modified_symmetric.SCHEME,
    },
}


def find_scheme(model: Model, method: str | None) -> tuple[str, Scheme]:
    """The name and record of `method`, or of the model's default."""
    check_model(model)
    methods = next(table for kind, table in SCHEMES.items() if isinstance(model, kind))
    if method is None:
        method = next(iter(methods))
    return method, methods[_checks.choice(f"method for {type(model).__name__}", method, methods)]
