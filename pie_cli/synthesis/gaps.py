"""What to tell the user where a certified γ is notably above what the Galerkin model says it could be."""

from pie_cli.synthesis.result import Result

#: γ before its back-off may be this share above the best before the user is told.
_NOTABLE_GAP = 0.015
_AFFORDABLE = "The search stopped at the sizes that it can afford, or at what double precision can prove."


def gap_warnings(result: Result, best: float) -> list[str]:
    """A warning if the search that made this result stopped well above `best`, the least γ that it could hope for."""
    settings, least = result.spec.synthesis, result.gamma_min
    if least is None or settings.gamma is not None or least <= best * (1 + _NOTABLE_GAP):
        return []
    if result.rate_certificate is not None:
        return [f"γ is {_excess(least, best)} what is achieved on the Galerkin model. {_AFFORDABLE}"]
    if result.method == "gram":
        cause = "Raising synthesis.degrees may close this gap."
    elif settings.modes:
        cause = "Raising synthesis.modes may close this gap."
    else:
        cause = _AFFORDABLE
    subject = "Before back-off, γ at the decay rate" if settings.decay_rate else "Before back-off, γ"
    return [f"{subject} is {_excess(least, best)} the best on the Galerkin model. {cause}"]


def shift_warnings(result: Result) -> list[str]:
    """A warning if one certificate proves both γ and a decay rate, and that has made γ notably higher."""
    settings, least, achieved = result.spec.synthesis, result.gamma_min, result.gamma_achieved
    if not (settings.decay_rate and least and achieved) or least <= achieved * (1 + _NOTABLE_GAP):
        return []
    return [
        f"γ is proved together with the decay rate, which raises it. Before back-off it is {_excess(least, achieved)} "
        "what is achieved on the Galerkin model."
    ]


def _excess(gamma: float, reference: float) -> str:
    """How far γ lies above a reference, in words that go before the reference's name."""
    ratio = gamma / reference
    return f"{ratio:.3g} times" if ratio > 2 else f"{100 * (ratio - 1):.3g}% above"
