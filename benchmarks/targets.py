"""The table of targets. A benchmark states each of its own with `row`, and the run ends with those that it missed."""

import operator

RELATIONS = {"≥": operator.ge, "≤": operator.le}

_missed = []


def print_head():
    print("| Work | Compared with | Measured | Result | Target | |\n|---|---|---|---|---|---|", flush=True)


def row(work, peer, figures, value, relation, target):
    """Print a row, whose target is that `value` is "≥" or "≤" `target`. The `figures` tell how the value came about."""
    is_met = RELATIONS[relation](value, target)
    cells = (work, peer, figures, f"{value:.3g}", f"{relation} {target}", "met" if is_met else "missed")
    print(f"| {' | '.join(cells)} |", flush=True)
    if not is_met:
        against = f", against {peer}" if peer else ""
        _missed.append(f"Missed: {work}{against}: {value:.3g}, where the target is {relation} {target}.")


def print_missed():
    print("", *_missed or ["Every target that was measured is met."], sep="\n", flush=True)
