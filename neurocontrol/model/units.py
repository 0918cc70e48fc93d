"""The declared units of a system's signals and parameters."""

from neurocontrol.model.components.block import Block
from neurocontrol.model.components.plant import neuron_of
from neurocontrol.model.components.ports import input_names, output_name
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.values.immutable import join, walk


def units_of(system: System) -> dict[str, str]:
    """Return the units that are known, by signal name, metric or path."""
    units = {path: field.unit for path, _, field in walk(system)}
    outline, plant = outline_of(system), neuron_of(system)
    if plant is system:
        return _known(units | dict(plant.units))
    if not outline.is_controlled:
        units |= plant.units
    else:
        for path, block in {**vars(system), "plant": plant}.items():
            if isinstance(block, Block):
                units |= {join(path, name): unit for name, unit in block.units.items()}
        units |= {
            outline.followed(k): unit for k, unit in units.items() if k.startswith("reference.")
        }
    time, current, output = (plant.units.get(n, "") for n in ("t", "u", output_name(plant)))
    for unit, names in (
        (
            time,
            "t switch_on delay reference_lag sample_period noise.period",
        ),
        (time, "settling_time longest_synchrony"),
        (current, "u disturbance peak_input saturation.low saturation.high"),
        (output, "e reference lagged measured noise.measurement"),
        (output, "peak_error steady_rms steady_peak band"),
    ):
        units |= dict.fromkeys(names.split(), unit)
    for name in input_names(plant):
        units[f"u.{name}"] = plant.units.get(f"u.{name}", current)
    if time and output and current:
        units |= {"ise": f"({output})²·{time}", "iae": f"{output}·{time}"}
        units["effort"] = f"({current})²·{time}"
    return _known(units)


def _known(units: dict[str, str]) -> dict[str, str]:
    return {name: unit for name, unit in units.items() if unit}
