# @package task.noise
# Every sensor has white noise of task.noise_kelvin. Add to it as a list: noise=[stripes,firmware]
white: {}
