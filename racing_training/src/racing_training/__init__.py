"""Ground work for the detector: data sets, rendered scenes, training and scoring."""
