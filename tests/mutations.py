"""Prove that the chapters and tests guard the code: `make mutations`.

Each fault is applied alone to a copy of the project, and its guard must then fail.
Arguments select the faults whose description contains one of them.
"""

import csv
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
OU = "_compiled/schemes/ornstein_uhlenbeck"
ESTIMATORS, VERDICT = "_estimation/estimators", "_estimation/verdict"

# (guard, module, right, wrong). The guard is a chapter's number, or "test module: test".
FAULTS = [
    (2, "_compiled/schemes/stages", "x = x + mode.d * (dt", "x = x - mode.d * (dt"),
    (2, "_compiled/schemes/passive_splitting", "c.sigma * dW", "1.1 * c.sigma * dW"),
    (2, "_compiled/schemes/passive_euler", "x + c.dt", "x - c.dt"),
    (2, "_compiled/schemes/passive_euler", "c.sigma * dW", "1.1 * c.sigma * dW"),
    (5, "_compiled/schemes/coloured_splitting", "y, y, c)", "y, -1.0 * y, c)"),
    (5, "_compiled/schemes/coloured_splitting", "exact(model.sigma", "exact(1.1 * model.sigma"),
    (5, "_compiled/schemes/coloured_euler", "x + c.dt", "x - c.dt"),
    (5, "_compiled/schemes/coloured_euler", "c.y_dW * dW", "1.1 * c.y_dW * dW"),
    (5, OU, "x_zeta=-sigma", "x_zeta=sigma"),
    (5, OU, "x + c.root_tau * lost", "x + lost"),
    (5, OU, "sigma * spread / root_tau", "sigma * spread"),
    (
        6,
        "_compiled/schemes/inertial_splitting",
        "- c.theta * c.loss * f0",
        "+ c.theta * c.loss * f0",
    ),
    (6, "_compiled/schemes/inertial_splitting", "c.loss / c.root_tau * f0", "c.loss * f0"),
    (6, "_compiled/schemes/inertial_splitting", "exact(model.sigma", "exact(1.1 * model.sigma"),
    (6, "_compiled/schemes/inertial_euler", "y - c.loss * slip", "y + c.loss * slip"),
    (6, "_compiled/schemes/inertial_euler", "c.dt / c.root_tau * y", "c.dt * y"),
    (6, "_compiled/schemes/inertial_euler", "c.y_dW * dW", "1.1 * c.y_dW * dW"),
    (8, "_compiled/schemes/inertial_relaxation", "y - c.root_tau", "y + c.root_tau"),
    (8, "_compiled/schemes/inertial_relaxation", "c.root_tau * velocity", "velocity"),
    (8, "_compiled/schemes/inertial_relaxation", "exact(model.sigma", "exact(1.1 * model.sigma"),
    (8, "_compiled/schemes/modified_splitting", "x - c.dt * c.tau", "x + c.dt * c.tau"),
    (8, "_compiled/schemes/modified_splitting", "c.sigma * dW", "1.1 * c.sigma * dW"),
    (8, "_compiled/schemes/modified_euler", "v - c.tau", "v + c.tau"),
    (8, "_compiled/schemes/modified_euler", "c.sigma * dW", "1.1 * c.sigma * dW"),
    (12, "_compiled/schemes/passive_symmetric", "return backward(outer", "return forward(outer"),
    (12, "_compiled/schemes/passive_heun", "guess + c.dt / 2 *", "guess + c.dt *"),
    (12, "_compiled/schemes/inertial_ubu", "y + impulse, impulse", "y + impulse, 0.5 * impulse"),
    (12, "_compiled/schemes/inertial_symmetric", "0.5 * rough_slip", "0.0 * rough_slip"),
    (9, ESTIMATORS, "(sums[1] - sums[0]) / count", "(sums[1] + sums[0]) / count"),
    (9, ESTIMATORS, "2 * lag * schedule.dt", "2.2 * lag * schedule.dt"),
    (9, ESTIMATORS, "2 * schedule.dt * schedule.curve", "2.2 * schedule.dt * schedule.curve"),
    (9, ESTIMATORS, "(x - x[0])", "(x + x[0])"),
    (9, ESTIMATORS, "return mean, np.sqrt(", "return mean, 0.9 * np.sqrt("),
    (1, "_cell/tracers", "diffusion = self.kappa *", "diffusion = 1.1 * self.kappa *"),
    ("cell_problem: no_symmetry", "_cell/hermite", "(a / theta, b)", "(-a / theta, b)"),
    ("diffusivity: anomalous", VERDICT, "_SHORTER, _LONGER = 3, 4", "_SHORTER, _LONGER = 30, 40"),
    ("diffusivity: too_few", VERDICT, "_SHARP = 0.1", "_SHARP = 10"),
    ("diffusivity: shifted", VERDICT, ".max()) <= 1:", ".max()) <= 100:"),
    ("search: weak_slow", VERDICT, "if lags[rung] >= least]", "if lags[rung] >= 0]"),
    ("search: say_which", VERDICT, "if tally.n < (fewest", "if 1e9 < (fewest"),
    ("verdict: that_age", VERDICT, "_STEADY = 3.5", "_STEADY = 35"),
    ("verdict: between_lanes", "_estimation/mixing", "_CHANCE = 4", "_CHANCE = 400"),
    (
        "verdict: between_lanes",
        "_search/sample",
        "        if self.scouts:\n            groups",
        "        if False:\n            groups",
    ),
    ("verdict: silences", "_estimation/floor", "not stationary, mixing", "False, mixing"),
    ("verdict: alias", "_physics/scales", "np.r_[quarter_periods, steps]", "np.r_[steps]"),
    ("policy: the_order", "_search/assessment", "gap / (ratio**order - 1)", "gap / (ratio - 1)"),
    (
        "search: too_large",
        "_search/assessment",
        "gap / (ratio**order - 1)",
        "gap / (1 - ratio**order)",
    ),
    ("search: the_order", "_search/driver", "plan.ratio, goal.order)", "plan.ratio, 1)"),
    ("search: euler_is_flagged", "_search/driver", "converged=stop is Stop.MET", "converged=True"),
    (
        "policy: next_move",
        "_search/policy",
        "found.error / goal.rtol,",
        "found.error / goal.rtol / 2,",
    ),
    ("policy: next_move", "_search/policy", "plan.dt / shrink", "plan.dt"),
    ("policy: next_move", "_search/policy", "_CLEAR = 0.4", "_CLEAR = -1"),
]
# Faults outside the package, with their files named in full.
MAP, ESCAPES = "book/_return_map.py", "data/escapes.py"
BOOK_FAULTS = [
    (14, MAP, "-((b / tau) ** 2)", "-(b**2)"),
    (14, MAP, "_accumulate(cross @ moves, stay @ moves", "_accumulate(cross, stay"),
    ("return_map: scipy", MAP, "self.wavenumber * below", "-1.1 * self.wavenumber * below"),
    ("return_map: exponent", MAP, "u[k] -= pivot[k]", "u[k] -= 0"),
    ("data: importance", ESCAPES, "weights = len(pushes) *", "weights = 1 *"),
    ("data: minimiser", ESCAPES, "TOLERANCE = 1e-5", "TOLERANCE = 1e5"),
]


def passes(copy, guard):
    module, _, test = str(guard).partition(": ")
    (path,) = copy.glob(f"tests/test_{module}.py" if test else f"book/{guard:02}_*.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval", "-x", "-q", path, "-k", test]
    environment = os.environ | {"PYTHONPATH": str(copy)}
    run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    if run.returncode not in (0, 1) or "TypingError" in run.stdout or "SyntaxError" in run.stdout:
        raise RuntimeError(f"The run broke, which proves nothing:\n{run.stdout[-2000:]}")
    return run.returncode == 0


def main(wanted):
    faults = [(guard, f"diffcore/{module}.py", *change) for guard, module, *change in FAULTS]
    faults += BOOK_FAULTS

    with (ROOT / "data/figure_03.csv").open() as table:
        K = next(csv.DictReader(table))["K11"]
    faults.append((3, "data/figure_03.csv", K, str(1.01 * float(K))))
    with (ROOT / "data/limit_windows.csv").open() as table:
        K = next(csv.DictReader(table))["K"]
    faults.append((14, "data/limit_windows.csv", K, str(1.01 * float(K))))
    faults = [fault for fault in faults if not wanted or any(word in str(fault) for word in wanted)]

    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "project")
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "_build"))
        for guard in dict.fromkeys(fault[0] for fault in faults):
            if not passes(copy, guard):
                sys.exit(f"The guard {guard} fails with no fault in place")
        for guard, file, right, wrong in faults:
            text = (copy / file).read_text()
            if text.count(right) != 1:
                sys.exit(f"{file} holds {right!r} {text.count(right)} times, not once")
            (copy / file).write_text(text.replace(right, wrong))
            survived = passes(copy, guard)
            (copy / file).write_text(text)
            missed += survived
            print("MISSED" if survived else "caught", f"in {guard}: {file}: {wrong}", flush=True)
    print(f"{len(faults) - missed} of {len(faults)} faults caught")
    sys.exit(missed > 0)


if __name__ == "__main__":
    main(sys.argv[1:])
