"""Every setting behind a shot's temperatures, as pairs of a name and a text."""

import math

from bpinn.files.frame import Frame
from bpinn.files.units import converted, output_unit, symbol
from bpinn.thermography.measuring.building import CONDENSATION
from bpinn.thermography.measuring.survey import Survey

UNSTATED = "as the camera was set, which the file does not state"


def settings_of(frame: Frame, survey: Survey, unit: str) -> list[tuple[str, str]]:
    """All temperatures are in `unit`."""
    given_unit, about, own = output_unit(frame.unit, survey.out_unit), frame.metadata, frame.radiometry
    request, uncertainty, climate = survey.request, survey.uncertainty, survey.climate

    def degrees(value: float | None, of: str, is_difference: bool = False) -> str:
        return "" if value is None else f"{converted(value, of, unit, is_difference):z.1f} {symbol(unit)}"

    settings = {
        "Camera": f"{about.make_and_model}, {frame.shape[1]} × {frame.shape[0]} pixels".lstrip(", "),
        "Serial number": about.serial_number,
        "Emissivity": UNSTATED * (frame.unit != "counts"),
    }
    if own:
        doubt = f" ± {uncertainty.emissivity:g}" if uncertainty.emissivity else ""
        settings["Emissivity"] = f"{own.emissivity:.2f}{doubt}"
        spread = f" ± {degrees(uncertainty.reflected_kelvin, 'K', True)}" * bool(uncertainty.reflected_kelvin)
        settings["Reflected temperature"] = degrees(own.reflected, "K") + spread
        settings["Window transmission"] = f"{own.window_transmission:.2f}" * (own.window_transmission != 1)
    if distance := request.distance_m or (own and own.distance_m):
        settings["Distance"] = f"{distance:.3g} m"
    if own and own.alpha1:  # only a camera's own calibration allows for the air
        settings |= {"Air temperature": degrees(own.air, "K"), "Humidity": f"{100 * own.humidity:.0f}%"}
    else:
        settings["Air temperature"] = degrees(request.air_kelvin, "K")
        settings["Humidity"] = "" if request.humidity is None else f"{request.humidity:.0f}%"
    if survey.is_building:
        settings["Indoor air"] = degrees(climate.indoor, given_unit)
        settings["Outdoor air"] = degrees(climate.outdoor, given_unit)
        settings["Indoor humidity"] = f"{climate.indoor_humidity or 0:.0f}%" * bool(climate.indoor_humidity)
        settings["Dew point"] = degrees(climate.thresholds(given_unit).get(CONDENSATION), given_unit)
        settings["Limit of f_Rsi"] = f"{climate.frsi_limit:.2f}" * (not math.isnan(climate.factor(0)))
    else:
        settings["Ambient"] = degrees(survey.air(given_unit), given_unit)
    settings["Limit"] = degrees(survey.limit, given_unit)
    for region in survey.regions:
        parts = [f"emissivity {region.emissivity:.2f}"] if region.emissivity else []
        parts += [f"reflected {degrees(region.reflected, 'C')}"] * (region.reflected is not None)
        settings[f"Surface of {region.name}"] = ", ".join(parts)
    if position := about.position:
        carrier = "drone" if about.is_airborne else "camera"
        settings[f"Position of the {carrier}"] = "{:.6f}, {:.6f}".format(*position)
    return [(name, text) for name, text in settings.items() if text]
