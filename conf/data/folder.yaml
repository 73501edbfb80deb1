defaults:
  - _batches
  - _self_

source:
  name: folder
  truths: null  # a folder of sharp frames
  observations: null  # a folder of measured frames; with truths, files pair up by name
  guides: null  # a folder of finer pictures of the same views, such as photos
  pattern: null  # such as '*.tif' or 'HR/*'
  truth_pattern: null
  observation_pattern: null
  recursive: null  # by default, for a pattern or a folder that holds only subfolders
  # Shares of the recordings. The rest are for training. 0 is none, and {truths: DIR, observations: DIR} a fixed set.
  validation: 0.1
  calibration: 0.15
  test: 0.15
  split_by: null  # file or folder; by default folder, if there are at least four
  # How to read the files, as for bpinn.read_frames.
  unit: null
  gain: null
  offset: null
  band: null
  frames: null
  frame_size: null
  time_axis: null
  trim_rows: null
  dtype: null
  emissivity: null
  reflected_kelvin: null
  distance_m: null
  window_transmission: null
  humidity: null
  air_kelvin: null
  skip_bytes: null
  file_emissivity: null
  file_reflected_kelvin: null
  wavelength_um: null
  dji_sdk: null
  observation_reading: null  # any of those for the observations alone, as in '{unit: F}'
