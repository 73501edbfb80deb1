# @package task.response
name: stefan_boltzmann
