"""Bags, replay and visualisation."""
