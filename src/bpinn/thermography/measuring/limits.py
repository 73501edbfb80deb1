"""What a reading leaves out, in the words of the command, the app and the report."""

from collections.abc import Sequence

from bpinn.thermography.measuring.settings_uncertainty import SettingsUncertainty


def left_out(uncertainties: Sequence[SettingsUncertainty], is_flattened: bool) -> str:
    """Of the intervals of all these shots."""
    settings = {
        "emissivity": all(uncertainty.emissivity for uncertainty in uncertainties),
        "reflected temperature": all(uncertainty.reflected_kelvin for uncertainty in uncertainties),
    }
    exact = " and ".join(name for name, is_included in settings.items() if not is_included)
    shading = ", its shading (up to several degrees from centre to corner)" * (not is_flattened)
    of_settings = f", nor the uncertainty of {exact}" if exact else ""
    return f"the camera's own accuracy (often ±2 °C or ±2%){shading}{of_settings}"


def scale_advice(scale: int) -> list[str]:
    advice = (
        f"At scale {scale} a maximum is that of a spot 1/{scale} of a camera's pixel wide, so on a small "
        "part it is higher and less certain than at scale 1. "
        "Report scale 1, or a target if you know the part's size."
    )
    return [advice] * (scale > 1)
