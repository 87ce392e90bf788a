"""What a solve leads with: the flow rate, the pressure drop or the energy, and how far each may be from the truth."""

import math
from dataclasses import replace

from fem_halm.outputs.precision import EXACT, bracketed, rounded
from fem_halm.summary import Accuracy, Legend, Summary, duration, percent

TITLES = {
    "flow_rate": "Flow rate",
    "mass_flow_rate": "Mass flow rate",
    "pressure_drop": "Pressure drop",
    "head_loss": "Head loss",
    "energy": "Energy",
}


def headline(summary: Summary, legend: Legend) -> dict[str, str]:
    """Lines of text by their headings; none unless the solve converged."""
    if not summary.progress.converged or summary.derived is None:
        return {}
    accuracy, values = summary.accuracy, summary.throughput.as_json() if summary.throughput else {}
    if accuracy is None:
        lines = {TITLES[key]: _plain(key, value, 0.0, legend) for key, value in values.items()}
        if summary.progress.time is None or summary.mean_pressure is None:
            return lines
        mean = _plain("mean_pressure", summary.mean_pressure, 0.0, legend)
        return {"At the end": duration(summary.progress.time), "Mean pressure": mean, **lines}
    if accuracy.is_at_rest:
        return {legend.vector.capitalize(): "zero everywhere", **_standing(accuracy, summary)}
    key = accuracy.leading[0]
    # Where a rate or a drop has a bracket, the other was given. Otherwise neither has one of its own.
    doubt, remark = (accuracy.relative / 2, ", with no bracket of its own") if key == "energy" else (0.0, "")
    lines = {TITLES[name]: _plain(name, value, doubt, legend) + remark for name, value in values.items()}
    lines[TITLES[key]] = _bracketed(values.get(key, summary.derived.energy), accuracy, legend)
    if "mass_flow_rate" in values and key != "energy":
        lines |= _other_rate(values, accuracy, legend)
    if "head_loss" in values and key == "pressure_drop":
        lines[TITLES["head_loss"]] = _plain("head_loss", values["head_loss"], _doubt(accuracy), legend)
    if key == "energy" and not accuracy.is_open:
        error = f"about {percent(accuracy.velocity_error)} at most, in the mean over the domain"
        lines[f"{legend.vector.capitalize()} error"] = error if accuracy.velocity_error < 1 else "perhaps 100% or more"
    return lines | _standing(accuracy, summary)


def _other_rate(values: dict[str, float], accuracy: Accuracy, legend: Legend) -> dict[str, str]:
    """A compressible fluid has two. Under given pressures both share a bracket; otherwise one follows the drop."""
    if accuracy.flow_rate:
        label, unit = legend.unit("mass_flow_rate")
        own = {"flow_rate": (label, unit * values["flow_rate"] / values["mass_flow_rate"])}
        return {TITLES["mass_flow_rate"]: _bracketed(values["flow_rate"], accuracy, replace(legend, units=own))}
    is_by_mass = any(key.startswith("mass_") for _, _, key in legend.exact)
    key = "flow_rate" if is_by_mass else "mass_flow_rate"
    return {TITLES[key]: _plain(key, values[key], _doubt(accuracy), legend)}


def _doubt(accuracy: Accuracy) -> float:
    """Relative, of what follows from the value that has the bracket."""
    return accuracy.relative / 2 * (accuracy.relative >= EXACT)


def _standing(accuracy: Accuracy, summary: Summary) -> dict[str, str]:
    wells = ", for the wells' rates as spread over their cells" * (
        len(summary.wells or ()) > len(summary.completions or ())
    )
    text = f"guaranteed{wells}" if accuracy.guaranteed else f"estimated{wells}: {'; '.join(accuracy.reasons)}"
    return {"Error bracket": text}


def _plain(key: str, value: float, relative_doubt: float, legend: Legend) -> str:
    label, unit = legend.unit(key)
    return f"{rounded(value / unit, relative_doubt * abs(value / unit)):.6g} {label}".strip()


def _bracketed(value: float, accuracy: Accuracy, legend: Legend) -> str:
    key, bracket = accuracy.leading
    if accuracy.relative < EXACT:
        return (
            f"{_plain(key, value, 0.0, legend)}, with no error {'' if accuracy.guaranteed else 'found '}in these digits"
        )
    label, unit = legend.unit(key)
    shown, low, high = bracketed(value, bracket, unit)
    return f"{f'{shown} {label}'.strip()}; the true value is between {low} and {high}{_width(accuracy)}"


def _width(accuracy: Accuracy) -> str:
    key, (low, high) = accuracy.leading
    if accuracy.is_open:
        return ""
    if math.isclose(accuracy.relative * abs(low + high) / 2, high - low, rel_tol=0.02):
        return f" ({percent(accuracy.relative)} wide)"
    part = "the energy that moves the flow" if key == "energy" else "the loss to friction"
    return f" (a width of {percent(accuracy.relative)} of {part})"
