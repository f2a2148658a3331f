"""Exposure stacks: photographs of one scene, from files to radiance."""
