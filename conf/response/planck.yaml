# @package task.response
name: planck
wavelength_um: 10.0
emissivity: 1.0
reflected_kelvin: 293.15
