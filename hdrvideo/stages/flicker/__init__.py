"""Lamp flicker: the bands or pulses that mains lighting leaves in a short exposure."""
