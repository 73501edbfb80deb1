"""Metrics, baselines, figures and reports."""
