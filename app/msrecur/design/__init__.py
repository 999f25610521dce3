"""Designing the next trial: sample size, and simulators calibrated on a loaded arm."""
