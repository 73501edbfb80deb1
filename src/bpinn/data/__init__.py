"""Scenes, folders of frames and the DataModule."""
