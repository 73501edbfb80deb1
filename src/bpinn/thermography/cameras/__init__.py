"""The first step: what the camera of a recording is, and how sure that is."""
