"""Labelled images for training the gate detector."""
