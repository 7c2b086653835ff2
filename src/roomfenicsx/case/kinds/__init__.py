"""The kinds of controller. To add one, write a file here that makes a `ControllerKind`, and list it below.

These files are read with every case and every report, so they import no solver, and SciPy only inside a function.
A design gets its numerical tools as an argument: see `DesignTools` in kind.py.
"""

from roomfenicsx.case.kinds import low_gain, observers, pi, predictive

KINDS = {
    kind.name: kind
    for kind in (
        observers.AUTO,
        observers.DUAL_OBSERVER,
        observers.OBSERVER,
        low_gain.LOW_GAIN,
        pi.PI,
        predictive.PREDICTIVE,
    )
}
