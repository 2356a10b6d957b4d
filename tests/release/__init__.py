"""What each release promised. Its files here were written by that release: never regenerate them.

`interface.json` and `runs.json` hold what `interface()` and `runs(methods)` returned, and
`sweep.csv` is its sweep of the given and the searched points. The first release's are in this
folder, and each later one's in a folder that is named for its commit.
"""

import dataclasses
import inspect
import warnings
from pathlib import Path
from typing import NamedTuple

import diffcore as dc

FOLDER = Path(__file__).parent
FLOW = dc.Flow(
    [[0.3, -0.3, 0.2], [0, 0, 0.7], [0.5, 0, 0]],
    [[1, 1, 0], [2, -1, 0], [0, 1, 1]],
    phases=[0.1, 2, 0],
    frequencies=[0, 1, -2],
    mean=[0.2, 0, -0.1],
)
METHODS = {
    dc.Passive: ({}, ["splitting", "euler"]),
    dc.Coloured: ({"delta": 0.3}, ["splitting", "euler"]),
    dc.Inertial: ({"tau": 0.3}, ["relaxation", "splitting", "euler"]),
    dc.ModifiedPassive: ({"tau": 0.3}, ["splitting", "euler"]),
}

RUN = {"dt": 0.05, "t_final": 200, "n_particles": 100}
GIVEN = [
    (kind(dc.taylor_green(), sigma=1, **extra), RUN | {"method": method})
    for kind, (extra, methods) in METHODS.items()
    for method in methods
] + [
    (dc.Passive(FLOW, 1), RUN | {"x0": (1, 2, 3), "seed": 7}),
    (dc.Inertial(dc.shear(), sigma=0.01, tau=2), RUN | {"estimator": "endpoint"}),
]
SEARCHED = [
    (dc.Passive(dc.cats_eye(0.3), 0.5), {}),
    (dc.Inertial(dc.taylor_green(), sigma=1, tau=1), {"dt": 0.05, "rtol": 0.05}),
]
SECOND_METHODS = {
    dc.Passive: ({}, ["splitting", "euler", "symmetric", "heun"]),
    dc.Coloured: ({"delta": 0.3}, ["splitting", "euler", "symmetric"]),
    dc.Inertial: ({"tau": 0.3}, ["relaxation", "splitting", "euler", "symmetric", "ubu"]),
    dc.ModifiedPassive: ({"tau": 0.3}, ["splitting", "euler", "symmetric"]),
}
SECOND_GIVEN = GIVEN + [
    (dc.Passive(dc.taylor_green(), kappa=0.005), RUN | {"method": "symmetric", "mixing_time": 20}),
    (dc.Inertial(FLOW, sigma=1, tau=1), RUN | {"method": "ubu"}),
]


class Release(NamedTuple):
    folder: Path
    methods: dict
    given: list
    searched: list
    search_version: int


RELEASES = {
    # That search always took the default method.
    "d4a4e69": Release(
        FOLDER,
        METHODS,
        GIVEN,
        [(SEARCHED[0][0], {"method": "splitting"}), SEARCHED[1]],
        1,
    ),
    "2eea6eb": Release(FOLDER / "2eea6eb", SECOND_METHODS, SECOND_GIVEN, SEARCHED, 2),
}


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def interface():
    """The arguments of each public callable, and the fields and properties of each class."""
    arguments, attributes = {}, {}
    for name in dc.__all__:
        thing = getattr(dc, name)
        if dataclasses.is_dataclass(thing):
            members = {n: m for n, m in inspect.getmembers(thing) if not n.startswith("_")}
            attributes[name] = sorted({*members, *(f.name for f in dataclasses.fields(thing))})
            arguments |= {f"{name}.{n}": _arguments(m) for n, m in members.items() if callable(m)}
        if name != "ConvergenceWarning":
            arguments[name] = _arguments(thing)
    arguments["Flow.__call__"] = _arguments(dc.Flow.__call__)
    return {"names": dc.__all__, "arguments": arguments, "attributes": attributes}


def runs(named=METHODS):
    """Every bit of short seeded runs, with each method named and with none."""
    found = {}
    for flow in (dc.taylor_green(), FLOW):
        for kind, (extra, methods) in named.items():
            for method in [*methods, None]:
                model = kind(flow, sigma=0.4, **extra)
                options = {"dt": 0.1, "t_final": 5, "n_particles": 70, "seed": 3, "method": method}
                paths = dc.simulate(model, **options)
                values = [
                    *paths.x[-1, -1],
                    *([] if paths.velocity is None else paths.velocity[-1, -1]),
                ]
                with warnings.catch_warnings(action="ignore", category=dc.ConvergenceWarning):
                    for estimator in ("slope", "endpoint"):
                        estimate = dc.diffusivity(model, estimator=estimator, **options)
                        values += [*estimate.K[0], estimate.stderr[0, 0], estimate.drift[0]]
                found[f"{kind.__name__}, {method}, {flow.dim}-D"] = " ".join(map(float.hex, values))
    return found
