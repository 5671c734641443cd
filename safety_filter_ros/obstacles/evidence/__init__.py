"""One map of evidence for all sensors, and how far each sensor is believed."""
